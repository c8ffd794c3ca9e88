"""Waits briefly for a frame without sleeping: waking an idle core can cost more than a step."""

import os
import time
from collections.abc import Callable
from typing import Final

_SPIN_SECONDS: Final = 0.001
_REST_SECONDS: Final = 2.0
# A spin in vain costs this many credits, and a useful one earns one.
_PENALTY: Final = 6
_MOST_CREDIT: Final = 100

_give_way: Final = getattr(os, "sched_yield", lambda: time.sleep(0))  # Windows has only the second


class Spinner:
    """It rests where it does not pay: on a slow link, with slow peers, or on a busy machine."""

    def __init__(self, ready: Callable[[], bool]) -> None:
        self._ready, self._credit, self._resting_until = ready, _MOST_CREDIT, 0.0

    def spin(self) -> None:
        now = time.monotonic()
        if now < self._resting_until:
            return
        end = now + _SPIN_SECONDS
        while now < end and not self._ready():
            _give_way()
            now = time.monotonic()
        self._credit = min(self._credit + 1, _MOST_CREDIT) if now < end else self._credit - _PENALTY
        if self._credit < 0:
            self._credit, self._resting_until = _MOST_CREDIT, now + _REST_SECONDS
