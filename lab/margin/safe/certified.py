"""What a scheme's certificate proves of the safe rows."""

import math

import numpy as np

from ....base.arrays import Matrix
from ....theory import peaks as bounds_by
from ....theory.linear.model import disturbance_of, noise_of
from ....theory.margins.words import LONGEST_BURST
from ....theory.work import WorkLimit, largest_that
from ..findings import SafeQuestion, Side
from ..loop.subject import Subject
from ..stability.certified import CERTIFICATE, certificate_for
from .runs import Bound


class CertifiedProofs:
    def __init__(
        self, subject: Subject, bounds: list[Bound], push_bounds: Matrix, deliveries: int
    ) -> None:
        self._subject = subject
        self._bounds = bounds
        self._deliveries = deliveries
        self._certificate = certificate_for(subject)
        self.notes: list[str] = []
        model, experiment = subject.model, subject.experiment
        stated = np.concatenate([disturbance_of(model).bounds, noise_of(model).bounds])
        is_as_designed = (push_bounds <= stated).all() and _start_is_within_bounds(subject)
        starts_with_no_plan = subject.channel.horizon is not None and experiment.design.targets
        if not is_as_designed or starts_with_no_plan:
            self._certificate = None
        if self._certificate is None:
            self.notes.append("No certificate covers this scenario, so nothing is proved safe.")
        elif not self._is_safe("outage", 0):
            self.notes.append("The certificate's bounds are too coarse to prove these limits.")

    def longest(self, question: SafeQuestion, highest: int, limit: WorkLimit) -> Side:
        """Return the longest outage or burst up to ``highest`` that is proved safe."""
        highest = min(highest, LONGEST_BURST)
        proved = largest_that(lambda burst: self._is_safe(question, burst), -1, highest, limit)
        return Side() if proved < 0 else Side(proved, CERTIFICATE)

    def peaks(
        self, question: SafeQuestion, lengths: list[int], number: int, limit: WorkLimit
    ) -> list[float]:
        """Return a proved peak of one bound's signal for each length, or else infinity."""
        return [self._peak(question, burst, self._bounds[number]) for burst in lengths]

    def _is_safe(self, question: SafeQuestion, burst: int) -> bool:
        return all(self._peak(question, burst, bound) <= bound.highest for bound in self._bounds)

    def _peak(self, question: SafeQuestion, burst: int, bound: Bound) -> float:
        """A bound on the size of this column, in every input period."""
        subject, certificate = self._subject, self._certificate
        model = subject.model
        planned = subject.longest_planned_burst
        if certificate is None or (planned is not None and burst > planned):
            return math.inf
        deliveries = self._deliveries if question == "burst" else None
        losses = burst, subject.steps_per_loss, deliveries
        error = bounds_by.envelope_peak(certificate, model.x0_bound, *losses)
        state = bounds_by.state_bound(certificate, model.x0_bound, *losses)
        if error is None or state is None:
            return math.inf
        inputs = bounds_by.input_bounds(certificate, error)
        if inputs is None or not bounds_by.inputs_stay_inside(certificate, model, error):
            return math.inf
        if not bounds_by.quantizer_holds(model, subject.experiment.scheme.box_sizes, error):
            return math.inf

        x = np.full(model.states, state)
        for _ in range(subject.experiment.timing.periods - 1):
            x = np.maximum(x, np.abs(model.A) @ x + np.abs(model.B) @ inputs + model.disturbance)
        sizes = {"x": x, "xhat": x + error, "y": np.abs(model.C) @ x + model.noise, "u": inputs}
        size = sizes[bound.limit.vector]
        return float(size[bound.limit.entry % len(size)]) * (1 + 1e-12)


def _start_is_within_bounds(subject: Subject) -> bool:
    keys = subject.experiment.plant.keys
    return bool((np.abs(keys.x0) <= keys.x0_bound).all())
