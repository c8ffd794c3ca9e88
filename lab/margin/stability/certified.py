"""The rows on stability for a loop that is not linear: by its certificate, and by runs."""

from bisect import bisect_left
from typing import Final

import numpy as np

from ....base.errors import InputError
from ....theory import certificate as certificates
from ....theory.certificate import Certificate
from ....theory.linear.decay import spectral_radius
from ....theory.linear.model import Model
from ....theory.margins.patterns import about_geometric
from ....theory.work import WorkLimit
from ...experiment.experiment import prepare
from ..findings import ANY, Findings, Side
from ..loop.corners import Corner, worst_corner
from ..loop.subject import Subject
from ..question import Question
from .limits import probability_limit, share_limit
from .simulated import SimulatedSearch

CERTIFICATE: Final = "the scheme's certificate"


def certificate_for(subject: Subject) -> Certificate | None:
    """Return the design's certificate, if it covers every plant that the scenario allows."""
    certificate = subject.experiment.design.certificate
    if certificate and (subject.model.uncertainty is None or certificate.covers_uncertainty):
        return certificate
    return None


def add_rows_by_runs(
    subject: Subject, question: Question, found: Findings, limit: WorkLimit
) -> list[Corner]:
    """Fill in the findings. Return the plants that were attacked."""
    experiment = subject.experiment
    found.search = "a run that grew from round to round of the pattern until it was stopped"
    found.mismatch_limit = _limit_under_mismatch(subject, subject.model)
    found.trusts_model = found.mismatch_limit is not None
    certificate = certificate_for(subject)
    if experiment.design.certificate and not certificate:
        found.notes.append("The certificate is for the exact model, so it proves nothing here.")
    if not subject.jammed.loses_samples:
        if (
            certificate
            and certificates.proved_burst(certificate, subject.steps_per_loss) is not None
        ):
            found.bear_everything(CERTIFICATE)
        return [Corner(None, subject.model)]

    if certificate:
        _add_certificate(subject, certificate, question.deliveries, found)
    own_proof = experiment.analysis.proved_probability()
    if own_proof and subject.channel.horizon is None and subject.model.uncertainty is None:
        found.probability = Side(*own_proof)
    corners = _corners(subject, limit)
    periods = experiment.timing.periods * subject.steps_per_loss
    fastest = max((corner.model for corner in corners), key=lambda plant: spectral_radius(plant.A))
    found.breaking_probability = probability_limit(fastest, periods)
    found.announce()
    if certificate and experiment.analysis.certifies_longer_deadlines:
        found.deadline = Side(_longest_deadline(subject), CERTIFICATE)
        found.shortest_deadline = 0
        found.announce()

    if not found.bears_everything:
        search = SimulatedSearch(subject, question, found, limit)
        for corner in corners:
            search.attack(corner, limit.stage(24 / (len(corners) + 0.5), "searching for attacks"))
    return corners


def _add_certificate(
    subject: Subject, certificate: Certificate, deliveries: int, found: Findings
) -> None:
    """It holds only while the actuator has a plan, so no burst may outlast the horizon."""
    steps_per_loss = subject.steps_per_loss
    planned = subject.longest_planned_burst
    if planned is None and certificates.bears_everything(certificate):
        found.bear_everything(CERTIFICATE)
        return

    def in_samples(steps: int | None) -> int | None:
        """The longest burst that a claim about bursts of this many steps covers."""
        lengths = [planned, None if steps is None else steps // steps_per_loss]
        return min((length for length in lengths if length is not None), default=None)

    burst = certificates.proved_burst(certificate, steps_per_loss, deliveries)
    if burst is not None:
        found.burst = Side(min(burst, ANY if planned is None else planned), CERTIFICATE)
    share = certificates.proved_share(certificate)
    probability = certificates.proved_probability(certificate, steps_per_loss)
    if planned == 0:
        found.notes.append(
            "The certificate holds only while the actuator has planned inputs; set "
            "control.horizon to the longest burst that it must bear."
        )
        return
    if probability:
        longest = in_samples(probability.longest_burst)
        found.probability = Side(probability.probability, CERTIFICATE, longest)
    if share is None:
        return
    longest = in_samples(share.longest_burst)
    found.duty = Side(share.duty, CERTIFICATE, longest)
    for length in about_geometric(1, longest or 10_000, 40):
        higher = certificates.proved_share_in_bursts(certificate, length * steps_per_loss) or 0.0
        if length == longest:
            found.duty = Side(max(higher, share.duty), CERTIFICATE, longest)
        elif higher > share.duty:
            found.shares_in_bursts.append((length, higher))


def _limit_under_mismatch(subject: Subject, plant: Model) -> float | None:
    """With bursts of any length, no scheme with this K bears a higher share on a wrong model."""
    K = subject.experiment.analysis.feedback_gain
    if K is None:
        return None
    return share_limit(spectral_radius(plant.A), spectral_radius(plant.A + plant.B @ np.array(K)))


def _corners(subject: Subject, limit: WorkLimit) -> list[Corner]:
    """Under uncertainty, a plant that grows fast and one that grows slowly, and then the model."""
    model = Corner(None, subject.model)
    if subject.model.uncertainty is None:
        return [model]

    def fast_and_hard(plant: Model) -> float:
        return spectral_radius(plant.A) - (_limit_under_mismatch(subject, plant) or 0.0)

    def slow(plant: Model) -> float:
        return -spectral_radius(plant.A)

    plant = subject.experiment.plant
    harms = fast_and_hard, slow
    return [
        *(worst_corner(plant, harm, limit.stage(1, "searching corners")) for harm in harms),
        model,
    ]


def _longest_deadline(subject: Subject) -> int:
    """The design covers every wait up to τ_max, but its rounding grows with a deadline."""

    def is_certified(deadline: int) -> bool:
        try:
            later = prepare(subject.scenario.set({"control.deadline": deadline}))
        except InputError:
            return False
        return later.design.certificate is not None

    own = subject.experiment.timing.deadline_steps
    tau_max = subject.experiment.scheme.tau_max
    if own == tau_max or is_certified(tau_max):
        return tau_max
    return own + bisect_left(range(own + 1, tau_max), True, key=lambda d: not is_certified(d))
