"""A verdict on a run that is still going. It can void the certificate, but never awards it.

Only the record does that (``records/verdict.py``), since it needs the whole run.
"""

from typing import Any

from ...attacker.log import FORGED
from ...nodes import journal
from ...nodes.journal import Numbers
from ...protocol.quantizer import OVERFLOW
from ..experiment import Experiment
from ..scenario.world import beyond_certificates


class VerdictSoFar:
    def __init__(self, experiment: Experiment) -> None:
        self._certificate = experiment.design.certificate
        self._is_authenticated = experiment.loop.authenticate
        self.allowed = self._certificate.max_duty if self._certificate else None
        self.steps = self._losses = self._burst = self._longest_burst = 0
        self._broken = beyond_certificates(experiment.plant.keys)

    @property
    def duty(self) -> float:
        return self._losses / max(1, self.steps)

    def add(self, numbers: Numbers, flags: Any, indices: list[int], attack: int) -> None:
        """Take in a batch of steps. ``attack`` has the bits of the jammer's log around then."""
        self.steps += len(flags)
        for is_lost in journal.lost_steps(flags).tolist():
            self._losses += is_lost
            self._burst = self._burst + 1 if is_lost else 0
            self._longest_burst = max(self._longest_burst, self._burst)
        certificate = self._certificate
        uncovered = certificate and certificate.inflow_for(self._longest_burst) is None
        findings = [
            (OVERFLOW in indices, "the quantizer overflowed"),
            ((numbers.errors() > numbers.error_bound).any(), "the error left its bound"),
            ((flags & journal.LATE_INPUT).any(), "an input came late"),
            ((flags & journal.DIVERTED).any(), "the actuator ran out of planned inputs"),
            ((flags & journal.SATURATED).any(), "an input was at its limit"),
            (attack & FORGED and not self._is_authenticated, "an index was forged"),
            (uncovered, "a burst of losses was longer than the certificate covers under noise"),
        ]
        self._broken += [text for found, text in findings if found and text not in self._broken]

    def in_words(self) -> str:
        if self._broken:
            return f"not certified: {'; '.join(self._broken)}"
        if self.allowed is None:
            return "not certified: this design has no certificate"
        if self.duty >= self.allowed:
            return "not certified to converge: more steps lost a sample than the certificate allows"
        return "within the certificate so far; the full verdict comes when the run ends"
