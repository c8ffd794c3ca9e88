"""What a scheme's certificate proves of the safe rows."""

import math
from typing import Final

import numpy as np

from ....base.arrays import Matrix
from ....theory import peaks as certified
from ....theory.linear.model import disturbance_of, noise_of
from ....theory.margins.words import LONGEST_BURST
from ....theory.work import WorkLimit, largest_that
from ..findings import SafeKind, Side
from ..loop.subject import Subject
from ..stability.certified import CERTIFICATE, certificate_for
from .ends import LimitEnd

_ROUNDING: Final = 1e-12  # of a peak, relative to it


class CertifiedProofs:
    """The ``Proofs`` of a loop that is not linear. They bound sizes, and so ignore signs."""

    def __init__(
        self, subject: Subject, ends: list[LimitEnd], push_bounds: Matrix, deliveries: int
    ) -> None:
        self._subject = subject
        self._ends = ends
        self._deliveries = deliveries
        self._certificate = certificate_for(subject)
        self.notes: list[str] = []
        model = subject.model
        experiment = subject.experiment
        stated = np.concatenate([disturbance_of(model).bounds, noise_of(model).bounds])
        is_as_designed = (push_bounds <= stated).all() and _start_is_within_bounds(subject)
        starts_with_no_plan = subject.channel.horizon is not None and experiment.design.targets
        if not is_as_designed or starts_with_no_plan:
            self._certificate = None
        if self._certificate is None:
            self.notes.append("No certificate covers this scenario, so nothing is proved safe.")
        elif not self._is_safe("outage", 0):
            self.notes.append("The certificate's bounds are too coarse to prove these limits.")

    def longest(self, kind: SafeKind, highest: int, work_limit: WorkLimit) -> Side:
        """Return the longest outage or burst up to ``highest`` that is proved safe."""
        highest = min(highest, LONGEST_BURST)
        proved = largest_that(lambda burst: self._is_safe(kind, burst), -1, highest, work_limit)
        return Side() if proved < 0 else Side(proved, CERTIFICATE)

    def peaks(
        self, kind: SafeKind, lengths: list[int], number: int, work_limit: WorkLimit
    ) -> list[float]:
        """Return a proved peak of one end's signal for each length, or else infinity."""
        return [self._peak(kind, burst, self._ends[number]) for burst in lengths]

    def _is_safe(self, kind: SafeKind, burst: int) -> bool:
        return all(self._peak(kind, burst, end) <= end.highest for end in self._ends)

    def _peak(self, kind: SafeKind, burst: int, end: LimitEnd) -> float:
        """Return a bound on the size of this column in every input period, or else infinity."""
        subject = self._subject
        certificate = self._certificate
        model = subject.model
        planned = subject.longest_planned_burst
        if certificate is None or (planned is not None and burst > planned):
            return math.inf
        deliveries = self._deliveries if kind == "burst" else None
        losses = burst, subject.steps_per_loss, deliveries
        error = certified.envelope_peak(certificate, model.x0_bound, *losses)
        state = certified.state_bound(certificate, model.x0_bound, *losses)
        if error is None or state is None:
            return math.inf
        inputs = certified.input_bounds(certificate, error)
        if inputs is None or not certified.inputs_stay_inside(certificate, model, error):
            return math.inf
        if not certified.quantizer_holds(model, subject.experiment.scheme.box_sizes, error):
            return math.inf

        # The certificate bounds x at each step. Follow it through the periods in between.
        x = np.full(model.states, state)
        for _ in range(subject.experiment.timing.periods - 1):
            x = np.maximum(x, np.abs(model.A) @ x + np.abs(model.B) @ inputs + model.disturbance)
        sizes = {"x": x, "xhat": x + error, "y": np.abs(model.C) @ x + model.noise, "u": inputs}
        size = sizes[end.limit.vector]
        return float(size[end.limit.entry % len(size)]) * (1 + _ROUNDING)


def _start_is_within_bounds(subject: Subject) -> bool:
    keys = subject.experiment.plant.keys
    return bool((np.abs(keys.x0) <= keys.x0_bound).all())
