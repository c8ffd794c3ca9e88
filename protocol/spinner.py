"""How a node in lockstep waits for its next frame: by polling briefly, or by sleeping at once.

How it works. Waking an idle core can cost more than a step, and then polling pays. But polling
takes a core from peers on the same machine. Which weighs more changes from minute to minute on a
virtual machine, so each second begins with a trial of both, and the rest goes to the faster.
The trials follow the machine's clock, so nodes that share a machine make them together.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final

_SPIN_SECONDS: Final = 0.001
_SLOTS_A_SECOND: Final = 32
_TRIAL_SLOTS: Final = 4  # at the start of each second; it polls in the odd ones
_LEAST_GAIN: Final = 1.05  # polling keeps a core busy, so a tie goes to sleeping
_MEMORY: Final = 0.5  # the weight of last second's trial against this one's

_give_way: Final = getattr(os, "sched_yield", lambda: time.sleep(0))  # Windows has only the second


class Spinner:
    def __init__(self, ready: Callable[[], bool]) -> None:
        self._ready, self._second = ready, 0
        self._frames = [0.0, 0.0]  # that came in the trials: while sleeping, and while polling

    def spin(self, now: float) -> None:
        """Call it before each wait for a frame."""
        if self.polls_at(now):
            end = now + _SPIN_SECONDS
            while not self._ready() and time.monotonic() < end:
                _give_way()

    def polls_at(self, now: float) -> bool:
        """Each call counts as a frame."""
        second, slot = divmod(int(now * _SLOTS_A_SECOND), _SLOTS_A_SECOND)
        if slot >= _TRIAL_SLOTS:
            return self._frames[True] > _LEAST_GAIN * self._frames[False]
        if second != self._second:
            self._second, self._frames = second, [_MEMORY * count for count in self._frames]
        self._frames[slot % 2] += 1
        return slot % 2 == 1


def give_precedence_to_sockets() -> None:
    """On Linux, keep this thread from interrupting ZeroMQ's, which has other frames to pass on."""
    with suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:  # a user's own choice stands
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
