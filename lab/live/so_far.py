"""The verdict on a run that is still going, kept up to date a batch of steps at a time."""

from typing import Any

import numpy as np
from msgspec import structs

from ...attacker.budget import Assessment, is_within_duty
from ...attacker.log import Log
from ...base.arrays import count_of
from ...nodes import journal
from ...nodes.journal import Numbers
from ...protocol.quantizer import OVERFLOW
from ...theory.envelope import Envelope
from ..experiment.experiment import Experiment
from ..results.counts import incidents_in
from ..results.verdict import Incidents, broken_assumptions, verdict_on
from ..running.schedule_check import unconfirmed_of_plant


class VerdictSoFar:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._certificate = experiment, experiment.design.certificate
        self.allowed = self._certificate.max_duty if self._certificate else None
        self._lost = bytearray()  # a flag for each step
        self._losses = self._burst = self._longest_burst = 0
        self._seen = Incidents()
        self._envelope: Envelope | None = None

    @property
    def steps(self) -> int:
        return len(self._lost)

    @property
    def duty(self) -> float:
        return self._losses / max(1, self.steps)

    def add(self, numbers: Numbers, flags: Any, indices: list[int], attack: Log) -> None:
        lost = journal.lost_steps(flags)
        self._lost += lost.tobytes()
        for is_lost in lost.tolist():
            self._losses += is_lost
            self._burst = self._burst + 1 if is_lost else 0
            self._longest_burst = max(self._longest_burst, self._burst)
        new = incidents_in(flags, attack)
        new.overflows = indices.count(OVERFLOW)
        new.violations = count_of(numbers.errors() > numbers.error_bound)
        totals = zip(structs.astuple(self._seen), structs.astuple(new), strict=True)
        self._seen = Incidents(*(before + now for before, now in totals))
        if self._certificate:
            x0_bound = self._experiment.plant.model.x0_bound
            fresh = Envelope(self._certificate, x0_bound, self._longest_burst)
            if self._envelope is None or fresh.terms != self._envelope.terms:
                self._envelope, lost = fresh, np.array(self._lost, dtype=bool)  # from step 0 again
            self._envelope.over(lost)

    def in_words(self) -> str:
        if not self.steps:
            return ""
        certificate, plant = self._certificate, self._experiment.plant.keys
        losses = Assessment(
            self._losses,
            self.duty,
            self._longest_burst,
            within_duty=certificate is not None and is_within_duty(self.duty, certificate),
            peak_bound=self._envelope.peak if self._envelope else None,
        )
        broken = broken_assumptions(certificate, plant, self._longest_burst, self._seen)
        broken += unconfirmed_of_plant(self._experiment)
        return f"So far, {verdict_on(certificate, plant, losses, broken).text}"
