"""The verdict on a run that is still going, kept up to date a batch of steps at a time."""

from typing import Any

import numpy as np

from ....attacker.log import Log
from ....base.arrays import Flags, count_of
from ....launch.spool import Header
from ....nodes import journal
from ....nodes.journal import Numbers
from ....protocol.quantizer import OVERFLOW
from ....theory.certificate import Certificate
from ....theory.envelope import Envelope
from .assumptions import Incidents, burst_beyond
from .decision import decide
from .losses import Assessment, is_within_duty
from .of_schedule import unconfirmed_of_plant
from .other_plants import doubts_from_steps
from .premises import Premises


class VerdictSoFar:
    def __init__(self, header: Header) -> None:
        self._premises = Premises(header)
        self._flags = bytearray()  # the journal's, as 16 bits for each step
        self._attack = bytearray()
        self._losses = 0
        self._burst = 0  # the length of the one that is going on
        self._longest_burst = 0
        self._incidents = Incidents()
        self._envelope: Envelope | None = None

    @property
    def allowed(self) -> float | None:
        """The share of lost steps that the certificate allows, in bursts like those so far."""
        if self._premises.certificate is None:
            return None
        return self._premises.allowed_duty(self._longest_burst)

    @property
    def steps(self) -> int:
        return len(self._flags) // 2

    @property
    def duty(self) -> float:
        return self._losses / max(1, self.steps)

    def add(self, numbers: Numbers, flags: Any, indices: list[int], attack: Log) -> None:
        self._flags += flags.astype(np.uint16).tobytes()
        self._attack += attack.tobytes()
        lost = journal.lost_steps(flags)
        self._losses += count_of(lost)
        for is_lost in lost.tolist():
            self._burst = self._burst + 1 if is_lost else 0
            self._longest_burst = max(self._longest_burst, self._burst)
        violations = count_of(numbers.errors() > numbers.error_bound)
        new = Incidents.among(flags, attack, indices.count(OVERFLOW), violations)
        self._incidents = self._incidents.plus(new)
        if self._premises.certificate:
            self._extend_envelope(self._premises.certificate, lost)

    def _extend_envelope(self, certificate: Certificate, lost: Flags) -> None:
        """A longer burst can change the envelope's terms, and it then begins again at step 0."""
        fresh = Envelope(certificate, self._premises.x0_bound, self._longest_burst)
        if self._envelope is None or fresh.terms != self._envelope.terms:
            self._envelope = fresh
            lost = journal.lost_steps(self._all_flags())
        self._envelope.over(lost)

    def _all_flags(self) -> Any:
        return np.frombuffer(bytes(self._flags), dtype=np.uint16)

    def _doubts(self) -> list[str]:
        return doubts_from_steps(self._all_flags(), np.array(self._attack, dtype=np.uint8))

    def in_words(self) -> str:
        if not self.steps:
            return ""
        premises = self._premises
        certificate = premises.certificate
        allowed = self.allowed
        losses = Assessment(
            self._losses,
            self.duty,
            self._longest_burst,
            within_duty=allowed is not None and is_within_duty(self.duty, allowed),
            peak_bound=self._envelope.peak if self._envelope else None,
            allowed_duty=allowed,
        )
        broken = [
            *premises.beyond_certificate,
            *self._incidents.in_words(),
            *burst_beyond(certificate, self._longest_burst),
            *unconfirmed_of_plant(premises),
        ]
        return f"So far, {decide(premises, losses, broken, self._doubts).text}"
