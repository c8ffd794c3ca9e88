"""Jams so many samples in a row, lets so many through, and starts again."""

from random import Random
from typing import Annotated, TypeAlias

import numpy as np
from msgspec import Meta

from ...base.arrays import Flags
from ...base.errors import InputError
from ...base.kernels import small_kernel
from ..strategy import Kind, Strategy

_MOST_SAMPLES = 10**7  # in one round

_Count: TypeAlias = Annotated[int, Meta(ge=0, le=10**15)]
_PositiveCount: TypeAlias = Annotated[int, Meta(ge=1)]


@small_kernel
def place_in_round(sample: int, start: int, length: int, once: bool) -> int:
    """Return the place of a sample in a round of this length, or -1 if no round is playing.

    Samples and places are counted from 0.
    """
    played = sample - start
    if played < 0 or (once and played >= length):
        return -1
    return played % length


class Bursts(Strategy):
    def __init__(self, by_sample: Flags, start: int, once: bool) -> None:
        self.by_sample = by_sample  # whether each sample of one round is lost
        self.start = start
        self.once = once
        self._samples = 0

    def jams(self, step: int, sampled: bool) -> bool:
        if not sampled:
            return False
        place = place_in_round(self._samples, self.start, len(self.by_sample), self.once)
        self._samples += 1
        return place >= 0 and bool(self.by_sample[place])


class BurstsKind(Kind):
    """Drops bursts of samples. It counts samples, and not steps, so it follows a trigger."""

    name = "bursts"
    adaptive = True

    bursts: Annotated[list[_Count], Meta(min_length=1)]
    """The number of samples that each burst drops. One pass through this list is a round.
    A round may have 10 million samples at most."""
    deliveries: _PositiveCount | list[_PositiveCount] = 1
    """The samples that pass after each burst: one number for all, or one for each burst."""
    repeat: list[_PositiveCount] | None = None
    """For each burst, how many times it comes, with its deliveries, before the next. Default: 1."""
    start: _Count = 0
    """The samples that pass before the first round."""
    once: bool = False
    """If true, one round is played, and all later samples pass."""

    def build(self, rng: Random) -> Strategy:
        deliveries = self._for_each_burst("deliveries", self.deliveries)
        repeats = self._for_each_burst("repeat", 1 if self.repeat is None else self.repeat)
        entries = zip(self.bursts, deliveries, repeats, strict=True)
        if sum((lost + passed) * times for lost, passed, times in entries) > _MOST_SAMPLES:
            raise InputError(f"one round of attack.bursts may have {_MOST_SAMPLES} samples at most")
        # A row for each burst as it is played: the samples that it drops, and those that then pass.
        counts = np.repeat(np.column_stack([self.bursts, deliveries]), repeats, axis=0)
        is_lost = np.tile([True, False], len(counts))
        return Bursts(np.repeat(is_lost, counts.ravel()), self.start, self.once)

    def _for_each_burst(self, key: str, counts: int | list[int]) -> list[int]:
        if isinstance(counts, int):
            return [counts] * len(self.bursts)
        if len(counts) != len(self.bursts):
            raise InputError(
                f"attack.{key} is a list of {len(counts)}, and attack.bursts a list of "
                f"{len(self.bursts)}; give one number for each burst"
            )
        return counts
