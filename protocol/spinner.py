"""Waits briefly for a frame without sleeping: waking an idle core can cost more than a step."""

import os
import time
from collections import deque
from collections.abc import Callable
from typing import Final

_SPIN_SECONDS: Final = 0.001
# Several long turns in a moment mean that another program wants the core. Yielding only feeds it.
_LONG_TURNS, _MOMENT_SECONDS, _REST_SECONDS = 6, 0.05, 2.0


class Spinner:
    def __init__(self, ready: Callable[[], bool]) -> None:
        self._ready, self._resting_until = ready, 0.0
        self._long_turns = deque([-_REST_SECONDS] * _LONG_TURNS, _LONG_TURNS)

    def spin(self) -> None:
        now = time.monotonic()
        end = now + _SPIN_SECONDS
        while self._resting_until <= now < end and not self._ready():
            os.sched_yield()
            before, now = now, time.monotonic()
            if now - before > _SPIN_SECONDS:
                self._long_turns.append(now)
                if now - self._long_turns[0] < _MOMENT_SECONDS:
                    self._resting_until = now + _REST_SECONDS
