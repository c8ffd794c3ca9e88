"""Jams so many samples in a row, lets so many through, and starts again."""

from random import Random
from typing import Annotated

from msgspec import Meta

from ...base.errors import InputError
from ...theory.margins.patterns import Pattern
from ..strategy import Kind, Strategy

_MOST_SAMPLES = 10**7  # in one round


class Bursts(Strategy):
    def __init__(self, pattern: Pattern) -> None:
        self.by_sample, self._samples = pattern.by_sample(), 0

    def jams(self, step: int, sampled: bool) -> bool:
        self._samples += sampled
        return sampled and bool(self.by_sample[(self._samples - 1) % len(self.by_sample)])


class BurstsKind(Kind):
    name = "bursts"
    adaptive = True

    bursts: Annotated[list[Annotated[int, Meta(ge=0)]], Meta(min_length=1)]
    deliveries: Annotated[int, Meta(ge=1)] = 1  # after each burst

    def build(self, rng: Random) -> Strategy:
        if sum(self.bursts) + len(self.bursts) * self.deliveries > _MOST_SAMPLES:
            raise InputError(f"one round of attack.bursts may have {_MOST_SAMPLES} samples at most")
        return Bursts(Pattern(tuple(self.bursts), self.deliveries))
