"""Jams for ``length`` at the beginning of every ``period``, from ``start`` on."""

from random import Random

from ...theory.errors import InputError
from ...theory.settings import NonNegative, Positive
from .base import Settings, Strategy

# Times in seconds seldom divide exactly into steps.
_ROUNDING = 1e-6


class Periodic(Strategy):
    def __init__(self, period: float, length: float, start: float) -> None:
        self._period, self._length, self._start = period, length, start

    def jams(self, step: int, sampled: bool) -> bool:
        elapsed = step - self._start + _ROUNDING
        return elapsed >= 0 and elapsed % self._period < self._length


class PeriodicSettings(Settings):
    times = ("period", "length", "start")

    period: Positive
    length: NonNegative
    start: NonNegative = 0.0

    def build(self, rng: Random) -> Strategy:
        if self.length > self.period:
            raise InputError("attack.length must not exceed attack.period")
        return Periodic(self.period, self.length, self.start)
