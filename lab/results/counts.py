"""What a summary needs of a run's steps. It keeps a few bytes of each, and none of its vectors."""

import copy
import math
from array import array
from typing import Any, Self

import msgspec
import numpy as np

from ...attacker.log import FORGED, INPUT, Log
from ...base.arrays import Flags, count_of
from ...launch.spool import Header
from ...nodes.journal import DELIVERED, DIVERTED, FELL_BACK, SATURATED, UNANSWERED
from ...theory.linear.targets import values_at
from ..scenario.keys import PlantKeys
from .quality import QualityMeter
from .trace import Logged
from .verdict import Incidents


def plant_keys(header: Header) -> PlantKeys:
    return msgspec.convert(header.scenario["plant"], PlantKeys)


def came_late(flags: Any, attack: Log) -> Flags:
    """The steps whose inputs did not come in time, though they were not jammed."""
    late: Flags = (flags & UNANSWERED > 0) & (attack & INPUT == 0)
    return late


def believed_forgeries(flags: Any, attack: Log) -> Flags:
    """The steps at which the decoder took a forged index for a true one."""
    believed: Flags = (flags & DELIVERED > 0) & (attack & FORGED > 0)
    return believed


def incidents_in(flags: Any, attack: Log) -> Incidents:
    """Those that the journal's flags and the jammer's log show."""
    return Incidents(
        late=count_of(came_late(flags, attack) & (flags & FELL_BACK > 0)),
        diverted=count_of(flags & DIVERTED),
        forged=count_of(believed_forgeries(flags, attack)),
        saturated=count_of(flags & SATURATED),
    )


class Counts:
    def __init__(self, header: Header) -> None:
        self.steps = self.overflows = self.violations = self.extra_bits = 0
        self.first_norm = self.last_norm = self.head_norm = self.tail_norm = self.tail_distance = (
            math.nan
        )
        self.error_peak = 0.0
        self.first_overflow: int | None = None
        self.first_violation: int | None = None
        self._targets = header.targets
        self.has_bound = False
        self.plant = plant_keys(header)
        self.quality = QualityMeter(header, self.plant)
        self.lateness, self.round_trips = array("f"), array("f")
        self._flags, self._attack = bytearray(), bytearray()
        self._tail_start = header.timing.steps * 9 // 10
        self._head_end = header.timing.steps - self._tail_start

    def copy(self) -> Self:
        """Much faster than making another. The copy counts by itself."""
        twin = copy.copy(self)
        for name in ("quality", "lateness", "round_trips", "_flags", "_attack"):
            setattr(twin, name, copy.copy(getattr(self, name)))
        return twin

    def add(self, logged: Logged) -> None:
        numbers = logged.numbers
        self.has_bound |= not np.isnan(numbers.error_bound).all()
        self.quality.add(logged)
        own = slice(len(self.plant.A))  # without any past inputs
        states = numbers.x[:, own]
        if self.steps == 0:
            self.first_norm = np.abs(states[0]).max()
        self.last_norm = np.abs(states[-1]).max()
        head = states[: max(0, self._head_end - self.steps)]
        self.head_norm = np.fmax.reduce(np.abs(head), axis=None, initial=self.head_norm)
        tail = slice(max(0, self._tail_start - self.steps), None)
        x, targets = states[tail], values_at(self._targets, logged.step[tail], "x")[:, own]
        self.tail_norm = np.fmax.reduce(np.abs(x).max(axis=1), initial=self.tail_norm)
        distances = np.abs(x - targets).max(axis=1)
        self.tail_distance = np.fmax.reduce(distances, initial=self.tail_distance)
        errors = numbers.errors()
        self.error_peak = np.fmax.reduce(errors, initial=self.error_peak)
        violated = logged.step[errors > numbers.error_bound]
        if len(violated) and not self.violations:
            self.first_violation = int(violated[0])
        self.violations += len(violated)
        if len(logged.overflows) and not self.overflows:
            self.first_overflow = int(logged.step[logged.overflows[0]])
        self.overflows += len(logged.overflows)
        lateness, round_trips = logged.timing.T
        self.lateness.extend(lateness.tolist())
        self.round_trips.extend(round_trips[~np.isnan(round_trips)].tolist())
        self._flags += logged.flags.astype(np.uint16).tobytes()
        self._attack += logged.attack.tobytes()
        self.extra_bits += logged.extra_bits
        self.steps += len(logged.step)

    @property
    def log(self) -> Log:
        """The attack, at each step."""
        return np.frombuffer(self._attack, dtype=np.uint8)

    @property
    def flags(self) -> Any:
        return np.frombuffer(self._flags, dtype=np.uint16)

    def flagged(self, flag: int) -> Flags:
        flagged: Flags = self.flags & flag > 0
        return flagged

    def count(self, flag: int) -> int:
        """The steps that have this flag."""
        return count_of(self.flags & flag)
