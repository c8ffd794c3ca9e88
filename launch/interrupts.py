"""Turns Ctrl-C and other signals into an orderly end."""

import signal
import threading
from types import FrameType
from typing import Any, Self

from ..base.signals import is_inside_numba
from ..nodes.node import Halt
from ..protocol.messages import Stop

# Windows has neither of these two.
_HANG_UP = getattr(signal, "SIGHUP", None)
_ALARM = getattr(signal, "SIGALRM", None)
# Code that is stuck, in a user's plant say, never looks at ``stop``, so it gets an exception.
_STUCK_SECONDS = 1.0
_RETRY_SECONDS = 0.01


class Interrupts:
    """Within this context, a signal sets ``stop`` for the running loop to find."""

    def __init__(self, who: str) -> None:
        self.stop: Stop | None = None
        self._who = who
        self._noticed = False  # whether the loop has seen ``stop``
        self._previous: dict[int, Any] = {}  # the handlers to put back

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if _HANG_UP and signal.getsignal(_HANG_UP) != signal.SIG_IGN:  # as under nohup
                numbers.append(_HANG_UP)
            for number in numbers:
                self._previous[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        self.disarm()
        if _ALARM in self._previous:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def look(self) -> Stop | None:
        """Return how the run is to end, if a signal has come."""
        stop = self.stop
        if stop is not None:
            self._noticed = True
        return stop

    def disarm(self) -> None:
        """The loop is over: let nothing break into a safe stop or the saving of a record."""
        self._noticed = True

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        cause = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
        if _ALARM is None:  # so a second Ctrl-C stands in for the alarm
            self._on_alarm(number, frame)
        if self.stop is None:
            self.stop = Stop("interrupted", f"{self._who} got {cause}")
        if _ALARM and not self._noticed and _ALARM not in self._previous:
            self._previous[_ALARM] = signal.signal(_ALARM, self._on_alarm)
            signal.setitimer(signal.ITIMER_REAL, _STUCK_SECONDS)

    def _on_alarm(self, number: int, frame: FrameType | None) -> None:
        """Break into code that has not looked at ``stop``. Numba must be left to finish first."""
        if self._noticed or not self.stop:
            return
        if not is_inside_numba(frame):
            raise Halt(self.stop)
        if _ALARM:
            signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)
