"""Jams for ``length`` at the beginning of every ``period``, from ``start`` on."""

from random import Random

from ...base.errors import InputError
from ...base.settings import NonNegative, Positive
from ..schedules.times import ROUNDING
from ..strategy import BlindStrategy, Extent, Kind, Strategy


class Periodic(BlindStrategy):
    def __init__(self, period: float, length: float, start: float) -> None:
        self._period, self._length, self._start = period, length, start

    def jams(self, step: int, sampled: bool) -> bool:
        elapsed = step - self._start + ROUNDING
        return elapsed >= 0 and elapsed % self._period < self._length


class PeriodicKind(Kind):
    name = "periodic"
    times = ("period", "length", "start")

    period: Positive
    length: NonNegative
    start: NonNegative = 0.0

    def extent(self) -> Extent:
        return Extent(first=self.start)

    def build(self, rng: Random) -> Strategy:
        if self.length > self.period:
            raise InputError("attack.length must not exceed attack.period")
        return Periodic(self.period, self.length, self.start)
