"""Whether a run grows from round to round of a pattern of losses."""

from typing import Final

import numpy as np

from ....base.arrays import Matrix
from ....nodes.journal import SAMPLED, lost_steps
from ....theory.margins.patterns import Pattern
from ...results.trace import Logged

_LEAST_ROUNDS: Final = 4
# Factors on the peak, from one quarter of the rounds to the next.
_CLEAR_GROWTH: Final = 1.1
_NO_GROWTH: Final = 1.02


def sizes_in(logged: Logged) -> Matrix:
    """Return the larger of ‖x‖ and its error bound, for each step."""
    sizes: Matrix = np.fmax(np.abs(logged.numbers.x).max(axis=1), logged.numbers.error_bound)
    return sizes


class Rounds:
    """The peak, the steps and the lost steps of each *round*: one pass through the pattern.

    The last round may not be over. The quiet steps before the pattern starts belong to no round.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._samples = 0
        self.last_step = 0
        self.peaks = np.zeros(0)
        self.steps = np.zeros(0, dtype=int)
        self.lost = np.zeros(0, dtype=int)

    def add(self, logged: Logged) -> None:
        """Count this batch of steps into the rounds that it belongs to."""
        pattern = self._pattern
        samples = self._samples + np.cumsum((logged.flags & SAMPLED) > 0)
        self._samples = int(samples[-1])
        self.last_step = int(logged.step[-1])
        places = logged.step if pattern.in_steps else samples - 1 - pattern.start
        has_begun = places >= 0
        rounds = places[has_begun] // (pattern.lost + pattern.delivered)
        if not len(rounds):
            return
        more = (0, int(rounds[-1]) + 1 - len(self.peaks))
        self.peaks = np.pad(self.peaks, more)
        self.steps = np.pad(self.steps, more)
        self.lost = np.pad(self.lost, more)
        np.maximum.at(self.peaks, rounds, sizes_in(logged)[has_begun])
        np.add.at(self.steps, rounds, 1)
        np.add.at(self.lost, rounds, lost_steps(logged.flags)[has_begun])

    @property
    def are_enough(self) -> bool:
        return len(self.peaks) > _LEAST_ROUNDS

    def are_growing(self) -> bool:
        """Return whether each of the last three quarters of the whole rounds has a higher peak."""
        _, second, third, fourth = (part.max() for part in np.array_split(self.peaks[:-1], 4))
        return bool(_CLEAR_GROWTH * second < third and _CLEAR_GROWTH * third < fourth)

    def have_stopped_growing(self) -> bool:
        """Return whether the last quarter of the whole rounds peaks no higher than the middle."""
        whole = self.peaks[:-1]
        quarter = len(whole) // 4
        return bool(whole[-quarter:].max() <= _NO_GROWTH * whole[quarter:-quarter].max())

    def later_share(self) -> float:
        """Return the share of lost steps in the later rounds, once a trigger has adapted."""
        later = slice(len(self.steps) // 2, -1)
        return float(self.lost[later].sum() / self.steps[later].sum())

    def growth(self) -> float:
        """Return about the logarithm of the factor by which the peak grows in a round."""
        whole = self.peaks[:-1] if len(self.peaks) > 2 else self.peaks
        if len(whole) < 2 or not whole[0] > 0:
            return 0.0
        return float(np.log(whole[-1] / whole[0]) / (len(whole) - 1))
