"""Jams given half-open intervals of steps."""

import sys
from collections.abc import Iterable
from random import Random
from typing import TypeAlias

from .base import Settings, Strategy

Interval: TypeAlias = tuple[int, int]

_PAST_THE_LAST: Interval = (sys.maxsize, sys.maxsize)


class Intervals(Strategy):
    def __init__(self, merged: Iterable[Interval]) -> None:
        self._coming = iter(merged)
        self._start, self._end = next(self._coming, _PAST_THE_LAST)

    def jams(self, step: int, sampled: bool) -> bool:
        while step >= self._end:
            self._start, self._end = next(self._coming, _PAST_THE_LAST)
        return step >= self._start


class IntervalsSettings(Settings):
    intervals: list[Interval]

    def build(self, rng: Random) -> Strategy:
        return Intervals(self.intervals)


def merge(intervals: Iterable[Interval]) -> list[Interval]:
    """Sorted, with no overlap and no empty interval."""
    merged: list[Interval] = []
    for start, end in sorted(intervals):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        elif start < end:
            merged.append((start, end))
    return merged
