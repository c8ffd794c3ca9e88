"""A pattern of losses that repeats, and a *break*: one that makes a loop diverge."""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Matrix


class Entry(NamedTuple):
    """A burst of lost samples and the deliveries after it, so many times in a row."""

    burst: int
    deliveries: int = 1
    repeat: int = 1


class Pattern(NamedTuple):
    """One round is each entry in turn. ``start`` samples are delivered before the first round."""

    entries: tuple[Entry, ...]
    start: int = 0
    in_steps: bool = False  # whether it counts steps, and not samples; it then has one entry

    @classmethod
    def of(cls, pairs: Iterable[tuple[int, int]], start: int = 0) -> "Pattern":
        """Return the pattern of these (burst, deliveries), in as few entries as can be."""
        joined: list[tuple[int, int]] = []
        for burst, deliveries in pairs:
            if joined and burst == 0:  # it only lengthens the pause before it
                last_burst, last_deliveries = joined.pop()
                joined.append((last_burst, last_deliveries + deliveries))
            else:
                joined.append((burst, deliveries))
        entries = (Entry(*pair, len(list(equal))) for pair, equal in groupby(joined))
        return cls(tuple(entries), start)

    @property
    def longest_burst(self) -> int:
        return max(entry.burst for entry in self.entries)

    @property
    def lost(self) -> int:
        """The samples that one round loses."""
        return sum(entry.repeat * entry.burst for entry in self.entries)

    @property
    def delivered(self) -> int:
        """The samples that one round delivers."""
        return sum(entry.repeat * entry.deliveries for entry in self.entries)

    def by_sample(self) -> Flags:
        """Return whether each sample of one round is lost."""
        parts = [
            np.tile(np.repeat([True, False], [burst, deliveries]), repeat)
            for burst, deliveries, repeat in self.entries
        ]
        return np.concatenate(parts)

    def most_lost_in(self, window: int) -> int:
        """Return the most samples that it loses, of any ``window`` in a row."""
        if self.in_steps or self.longest_burst >= window:
            return window  # in steps, the trigger decides how many samples lie between two bursts
        lost = self.by_sample()
        so_far = np.cumsum(np.resize(lost, len(lost) + window))
        return int((so_far[window:] - so_far[:-window]).max())

    def fewest_deliveries(self) -> int | None:
        """Return the fewest samples between two bursts; None if that is not known."""
        if self.in_steps:
            return None
        return min((entry.deliveries for entry in self.entries if entry.burst), default=None)


class Break(NamedTuple):
    """A pattern that makes the loop diverge."""

    pattern: Pattern
    duty: float  # the share of steps that lose a sample
    steps: int | None  # a run of this length is stopped as diverged; None if no run can show it
    mismatch: Matrix | None = None  # the error of [A B] as given, if the plant is not the model
    by_rounding: bool = False  # whether it rises so far that rounding is what breaks the loop

    @property
    def burst(self) -> int:
        return self.pattern.longest_burst


def spread_evenly(losses: int, window: int) -> Pattern:
    """Return so many losses in each window, with bursts as short as can be."""
    ends = np.arange(window - losses + 1) * losses // (window - losses)
    return Pattern.of((burst, 1) for burst in np.diff(ends).tolist())


def about_geometric(lowest: int, highest: int, count: int) -> list[int]:
    """Return up to ``count`` whole numbers, each about the same multiple of the last."""
    return sorted({round(value) for value in np.geomspace(lowest, max(lowest, highest), count)})
