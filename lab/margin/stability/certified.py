"""The rows on stability for a loop that is not linear: by its certificate, and by runs."""

from typing import Final

import numpy as np

from ....base.errors import InputError
from ....theory import certificate as certificates
from ....theory.certificate import Certificate
from ....theory.linear.decay import spectral_radius
from ....theory.linear.model import Model
from ....theory.margins.patterns import about_geometric
from ....theory.work import WorkLimit, largest_that
from ...experiment.experiment import prepare
from .. import stages
from ..findings import ANY, Findings, Side
from ..loop.corners import Corner, worst_corner
from ..loop.subject import Subject
from ..question import Question
from .limits import probability_limit, share_limit
from .simulated import SimulatedSearch

CERTIFICATE: Final = "the scheme's certificate"

# For the figure, shares are proved in bursts of this many lengths, up to this length.
_LENGTHS_IN_FIGURE: Final = 40
_LONGEST_IN_FIGURE: Final = 10_000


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
        if certificate:
            burst = certificates.proved_burst(certificate, subject.steps_per_loss)
            if burst is not None:  # so it is stable with no loss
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
            search.attack(corner, limit.stage(*stages.runs_on_one_of(len(corners))))
    return corners


def _add_certificate(
    subject: Subject, certificate: Certificate, deliveries: int, found: Findings
) -> None:
    """Add the burst, the probability and the shares that the certificate proves.

    It holds only while the actuator has a plan, so no burst may outlast the horizon.
    """
    steps_per_loss = subject.steps_per_loss
    planned = subject.longest_planned_burst
    if planned is None and certificates.bears_everything(certificate):
        found.bear_everything(CERTIFICATE)
        return

    burst = certificates.proved_burst(certificate, steps_per_loss, deliveries)
    if burst is not None:
        found.burst = Side(min(burst, ANY if planned is None else planned), CERTIFICATE)
    if planned == 0:
        found.notes.append(
            "The certificate holds only while the actuator has planned inputs; set "
            "control.horizon to the longest burst that it must bear."
        )
        return
    probability = certificates.proved_probability(certificate, steps_per_loss)
    if probability:
        longest = _covered_burst(subject, probability.longest_burst)
        found.probability = Side(probability.probability, CERTIFICATE, longest)
    _add_shares(subject, certificate, found)


def _covered_burst(subject: Subject, steps: int | None) -> int | None:
    """Return the most lost samples in a row that a claim on bursts of so many steps covers.

    None stands for any number, in the argument and in the result.
    """
    planned = subject.longest_planned_burst
    if steps is None:
        return planned
    samples = steps // subject.steps_per_loss
    return samples if planned is None else min(samples, planned)


def _add_shares(subject: Subject, certificate: Certificate, found: Findings) -> None:
    """Add the proved share, and the higher ones that are proved in shorter bursts."""
    share = certificates.proved_share(certificate)
    if share is None:
        return
    steps_per_loss = subject.steps_per_loss
    longest = _covered_burst(subject, share.longest_burst)
    found.duty = Side(share.duty, CERTIFICATE, longest)
    for length in about_geometric(1, longest or _LONGEST_IN_FIGURE, _LENGTHS_IN_FIGURE):
        higher = certificates.proved_share_in_bursts(certificate, length * steps_per_loss) or 0.0
        if length == longest:
            found.duty = Side(max(higher, share.duty), CERTIFICATE, longest)
        elif higher > share.duty:
            found.shares_in_bursts.append((length, higher))


def _limit_under_mismatch(subject: Subject, plant: Model) -> float | None:
    """Return the share that no scheme with this K passes on a wrong model, in long bursts."""
    K = subject.experiment.analysis.feedback_gain
    if K is None:
        return None
    return share_limit(spectral_radius(plant.A), spectral_radius(plant.A + plant.B @ np.array(K)))


def _corners(subject: Subject, limit: WorkLimit) -> list[Corner]:
    """Return the plants to attack: if uncertain, a fast and a slow one; and then the model."""
    model = Corner(None, subject.model)
    if subject.model.uncertainty is None:
        return [model]

    def fast_and_hard(plant: Model) -> float:
        return spectral_radius(plant.A) - (_limit_under_mismatch(subject, plant) or 0.0)

    def slow(plant: Model) -> float:
        return -spectral_radius(plant.A)

    plant = subject.experiment.plant
    fast_corner = worst_corner(plant, fast_and_hard, limit.stage(*stages.ONE_CORNER))
    slow_corner = worst_corner(plant, slow, limit.stage(*stages.ONE_CORNER))
    return [fast_corner, slow_corner, model]


def _longest_deadline(subject: Subject) -> int:
    """Return the longest deadline with which the design is still certified.

    The design covers every wait up to τ_max, but its rounding grows with a deadline.
    """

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
    return largest_that(is_certified, own, tau_max - 1, WorkLimit())
