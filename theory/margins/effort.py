"""The time that a search may take, and its word on what it is doing."""

import math
import time
from collections.abc import Callable


class Effort:
    def __init__(
        self, seconds: float = math.inf, say: Callable[[str], None] = lambda _: None
    ) -> None:
        self._end, self.say = time.monotonic() + seconds, say
        self.ran_out = False  # whether some work was left undone
        self._whole: Effort | None = None

    @property
    def seconds_left(self) -> float:
        return self._end - time.monotonic()

    def is_over(self) -> bool:
        if self.seconds_left <= 0:
            self.ran_out = True
            if self._whole:
                self._whole.ran_out = True
        return self.seconds_left <= 0

    def share(self, fraction: float, doing: str) -> "Effort":
        """For one part of the work, so that it cannot starve the later ones."""
        self.say(doing)
        part = Effort(fraction * self.seconds_left, self.say)
        part._whole = self._whole or self
        return part


def largest_that(holds: Callable[[int], object], known: int, highest: int, effort: Effort) -> int:
    """By bisection. It returns only ``known``, or a higher number that was seen to hold."""
    while known < highest and not effort.is_over():
        middle = (known + highest + 1) // 2
        known, highest = (middle, highest) if holds(middle) else (known, middle - 1)
    return known
