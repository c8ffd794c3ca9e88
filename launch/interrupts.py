"""Turns Ctrl-C and other signals into an orderly end."""

import signal
import threading
from types import FrameType
from typing import Any, Self

from ..nodes.node import Halt
from ..protocol.messages import Stop

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# Code that is stuck, in a user's plant say, never looks at ``stop``, so it gets an exception.
_STUCK_SECONDS = 1.0


class Interrupts:
    """Within this context, a signal sets ``stop`` for the running loop to find."""

    def __init__(self, who: str) -> None:
        self.stop: Stop | None = None
        self._who = who
        self._noticed = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
                    self._previous[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        self.disarm()
        if signal.SIGALRM in self._previous:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def look(self) -> Stop | None:
        self._noticed |= self.stop is not None
        return self.stop

    def disarm(self) -> None:
        """The loop is over: let nothing break into a safe stop or the saving of a record."""
        self._noticed = True

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        cause = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
        self.stop = self.stop or Stop("interrupted", f"{self._who} got {cause}")
        if not self._noticed and signal.SIGALRM not in self._previous:
            self._previous[signal.SIGALRM] = signal.signal(signal.SIGALRM, self._on_alarm)
            signal.setitimer(signal.ITIMER_REAL, _STUCK_SECONDS)

    def _on_alarm(self, number: int, frame: FrameType | None) -> None:
        if not self._noticed and self.stop:
            raise Halt(self.stop)
