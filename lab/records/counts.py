"""What a summary needs of a run's steps. It keeps a few bytes of each, and none of its vectors."""

import math
from array import array

import msgspec
import numpy as np

from ...attacker.log import Log
from ...base.arrays import Flags
from ...launch.spool import Header
from ...protocol.quantizer import OVERFLOW
from ..results.trace import Logged
from ..scenario.keys import PlantKeys


def plant_keys(header: Header) -> PlantKeys:
    return msgspec.convert(header.scenario["plant"], PlantKeys)


class Counts:
    def __init__(self, header: Header) -> None:
        self.steps = self.overflows = self.violations = 0
        self.first_norm = self.last_norm = self.tail_norm = math.nan
        self.lateness, self.round_trips = array("f"), array("f")
        self._flags, self._attack = bytearray(), bytearray()
        self._tail_start = header.timing.steps * 9 // 10

    def add(self, logged: Logged) -> None:
        numbers = logged.numbers
        norms = np.abs(numbers.x).max(axis=1)
        if self.steps == 0:
            self.first_norm = norms[0]
        self.last_norm = norms[-1]
        in_tail = logged.step >= self._tail_start
        self.tail_norm = np.fmax.reduce(norms[in_tail], initial=self.tail_norm)
        errors = np.abs(numbers.x - numbers.xhat).max(axis=1)
        self.violations += int((errors > numbers.error_bound).sum())
        self.overflows += logged.indices.count(OVERFLOW)
        lateness, round_trips = logged.timing.T
        self.lateness.extend(lateness.tolist())
        self.round_trips.extend(round_trips[~np.isnan(round_trips)].tolist())
        self._flags += logged.flags.tobytes()
        self._attack += logged.attack.tobytes()
        self.steps += len(logged.step)

    @property
    def log(self) -> Log:
        """The attack, at each step."""
        return np.frombuffer(self._attack, dtype=np.uint8)

    def flagged(self, flag: int) -> Flags:
        return np.frombuffer(self._flags, dtype=np.uint8) & flag > 0
