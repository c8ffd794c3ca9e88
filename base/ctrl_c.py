"""Keeps Ctrl-C from crashing machine code.

Numba calls Python to build what a kernel returns. A signal's handler may run just then, and if it
raises an exception, the process dies of a segmentation fault.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def ctrl_c_put_off() -> Iterator[threading.Event]:
    """Within this, the first Ctrl-C only sets the event, and takes effect at the end."""
    pressed, handler = threading.Event(), signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield pressed
        return

    def note(number: int, frame: FrameType | None) -> None:
        if pressed.is_set() and not may_be_in_machine_code(frame):
            handler(number, frame)
        pressed.set()

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed.is_set():
            handler(signal.SIGINT, None)


def may_be_in_machine_code(frame: FrameType | None) -> bool:
    """Whether this is one of the calls that Numba makes: its own, or a NamedTuple's constructor."""
    module = frame.f_globals.get("__name__", "") if frame else ""
    return bool(module.startswith(("numba.", "namedtuple_")))
