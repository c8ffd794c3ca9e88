"""Jams for ``length`` at the beginning of every ``period``, from ``start`` on."""

from random import Random

from ...base.errors import InputError
from ...base.settings import NonNegative, Positive
from ..schedules.times import ROUNDING
from ..strategy import BlindStrategy, Extent, Kind, Strategy


class Periodic(BlindStrategy):
    def __init__(self, period: float, length: float, start: float) -> None:
        self._period = period
        self._length = length
        self._start = start

    def jams(self, step: int, sampled: bool) -> bool:
        elapsed = step - self._start + ROUNDING
        return elapsed >= 0 and elapsed % self._period < self._length


class PeriodicKind(Kind):
    """Jams the first part of every period."""

    name = "periodic"
    times = ("period", "length", "start")

    period: Positive
    """The time from the start of one burst to the start of the next, in ``attack.unit``."""
    length: NonNegative
    """The length of each burst, in ``attack.unit``. At most ``period``."""
    start: NonNegative = 0.0
    """The time at which the first burst begins, in ``attack.unit``."""

    def extent(self) -> Extent:
        return Extent(first=self.start)

    def build(self, rng: Random) -> Strategy:
        if self.length > self.period:
            raise InputError("attack.length must not exceed attack.period")
        return Periodic(self.period, self.length, self.start)
