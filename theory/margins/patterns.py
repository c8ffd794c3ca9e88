"""A pattern of losses that repeats, and the news that it makes a loop diverge."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Matrix


class Pattern(NamedTuple):
    """Each burst of lost samples in turn, with this many deliveries after each."""

    bursts: tuple[int, ...]
    deliveries: int = 1
    in_steps: bool = False  # whether both count steps, and not samples; it then has one burst

    def by_sample(self) -> Flags:
        """Whether each sample of one round is lost."""
        counts = [count for burst in self.bursts for count in (burst, self.deliveries)]
        return np.repeat([True, False] * len(self.bursts), counts)

    def most_lost_in(self, window: int) -> int:
        if self.in_steps:
            return window  # at most: the trigger decides how many samples lie between two bursts
        lost = self.by_sample()
        so_far = np.cumsum(np.resize(lost, len(lost) + window))
        return int((so_far[window:] - so_far[:-window]).max())


class Break(NamedTuple):
    pattern: Pattern
    duty: float  # the share of steps that lose a sample
    steps: int  # a run of this length is stopped as diverged
    mismatch: Matrix | None = None  # the error of [A B] as given, if the plant is not the model

    @property
    def burst(self) -> int:
        return max(self.pattern.bursts)


def spread_evenly(losses: int, window: int) -> Pattern:
    """So many losses in each window, with bursts as short as can be."""
    ends = np.arange(window - losses + 1) * losses // (window - losses)
    return Pattern(tuple(np.diff(ends).tolist()))


def about_geometric(lowest: int, highest: int, count: int) -> list[int]:
    return sorted({round(value) for value in np.geomspace(lowest, max(lowest, highest), count)})
