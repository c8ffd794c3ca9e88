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
    """``ready`` says whether a frame is waiting."""

    def __init__(self, ready: Callable[[], bool]) -> None:
        self._ready = ready
        self._polls = False  # the present choice,
        self._chosen_until = 0.0  # and when it is to be made again
        self._second = 0  # that of the last trial
        self._frames_sleeping = 0.0  # those that came in the trials
        self._frames_polling = 0.0

    def spin(self, now: float) -> None:
        """Call it before each wait for a frame."""
        if self.polls_at(now):
            end = now + _SPIN_SECONDS
            while not self._ready() and time.monotonic() < end:
                _give_way()

    def polls_at(self, now: float) -> bool:
        """Whether to poll for the next frame. During a trial, each call counts as a frame."""
        if now < self._chosen_until:
            return self._polls
        second, slot = divmod(int(now * _SLOTS_A_SECOND), _SLOTS_A_SECOND)
        if slot < _TRIAL_SLOTS:
            return self._polls_in_trial(second, slot)
        self._polls = self._frames_polling > _LEAST_GAIN * self._frames_sleeping
        self._chosen_until = second + 1
        return self._polls

    def _polls_in_trial(self, second: int, slot: int) -> bool:
        if second != self._second:
            self._second = second
            self._frames_sleeping *= _MEMORY
            self._frames_polling *= _MEMORY
        if slot % 2 == 1:
            self._frames_polling += 1
            return True
        self._frames_sleeping += 1
        return False


def give_precedence_to_sockets() -> None:
    """On Linux, keep this thread from interrupting ZeroMQ's, which has other frames to pass on."""
    with suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:  # a user's own choice stands
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
