"""Keeps a signal's handler, such as that of Ctrl-C, from crashing Numba.

Numba calls Python while it compiles, and to build what a kernel returns. A handler may run just
then. If it raises, the process prints a long traceback or dies of a segmentation fault.
"""

import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Final

_SIGNALS: Final = sorted(signal.valid_signals())


@contextmanager
def signals_kept_from_numba() -> Iterator[Callable[[], None]]:
    """Within this, a signal that comes inside Numba waits for the yielded function, or the end."""
    is_main = threading.current_thread() is threading.main_thread()  # no other gets signals
    found = ((number, signal.getsignal(number)) for number in (_SIGNALS if is_main else ()))
    handlers = {int(number): handler for number, handler in found if callable(handler)}
    waiting: list[int] = []

    def on_signal(number: int, frame: FrameType | None) -> None:
        if is_inside_numba(frame):
            waiting.append(number)
        else:
            handlers[number](number, frame)

    def handle_waiting() -> None:
        while waiting:
            number = waiting.pop(0)
            handlers[number](number, None)

    try:
        for number in handlers:
            signal.signal(number, on_signal)
        yield handle_waiting
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is on_signal:
                signal.signal(number, handler)
        handle_waiting()


def is_inside_numba(frame: FrameType | None) -> bool:
    """Whether Numba may have made this call. Machine code calls a NamedTuple's constructor too."""
    stack = traceback.walk_stack(frame) if frame else ()
    modules = (str(caller.f_globals.get("__name__")) for caller, _ in stack)
    return any(name.startswith(("numba.", "llvmlite.", "namedtuple_")) for name in modules)
