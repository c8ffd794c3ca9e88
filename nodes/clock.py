"""When the plant acts. This is all that differs between lockstep and real time."""

from typing import Final

from .node import NEVER, Timing

# In real time, these are shares of an input period. The controller waits this long for an index.
INDEX_WINDOW: Final = 0.5
# Where inputs can be lost at every step, the plant must give them up within the period.
_SHORT_WAIT: Final = 0.85
# A step that begins late still gives the links this share of their time, and catches up slowly.
_LEAST_WAIT: Final = 0.9


class Lockstep:
    """Each input period is due at once, and a sample waits for its answers however long."""

    def due(self, period: int) -> float:
        return -NEVER

    def answer_due(self, period: int, now: float) -> float:
        return NEVER


class RealTime:
    """Input period k is due k periods after the start, so the clock cannot drift."""

    def __init__(self, timing: Timing, start: float) -> None:
        self._start, self._seconds = start, timing.period
        self._wait = timing.period * (_SHORT_WAIT if timing.inputs_can_be_lost else 1.0)

    def due(self, period: int) -> float:
        return self._start + period * self._seconds

    def answer_due(self, period: int, now: float) -> float:
        """When the plant stops waiting for the answer to a sample that it sent ``now``."""
        return max(self.due(period) + self._wait, now + _LEAST_WAIT * self._wait)
