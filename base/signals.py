"""Keeps a signal's handler, such as that of Ctrl-C, from crashing Numba.

Numba calls Python while it compiles, and to build what a kernel returns. A handler may run just
then. If it raises, the process prints a long traceback or dies of a segmentation fault.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Final, TypeAlias

_SIGNALS: Final = sorted(signal.valid_signals())
_MARK: Final = "_raised_by_a_signal_handler"

_Handler: TypeAlias = Callable[[int, FrameType | None], object]


@contextmanager
def signals_kept_from_numba() -> Iterator[Callable[[], None]]:
    """Within this, a signal that comes inside Numba waits for the yielded function, or the end."""
    handlers = _python_handlers()
    waiting: list[int] = []

    def on_signal(number: int, frame: FrameType | None) -> None:
        if is_inside_numba(frame):
            waiting.append(number)
        else:
            _call(handlers[number], number, frame)

    def handle_waiting() -> None:
        while waiting:
            number = waiting.pop(0)
            _call(handlers[number], number, None)

    try:
        for number in handlers:
            signal.signal(number, on_signal)
        yield handle_waiting
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is on_signal:
                signal.signal(number, handler)
        handle_waiting()


def _python_handlers() -> dict[int, _Handler]:
    """The handlers that are Python functions, by their signal. Only the main thread has any."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    handlers = {}
    for number in _SIGNALS:
        handler = signal.getsignal(number)
        if callable(handler):
            handlers[int(number)] = handler
    return handlers


def _call(handler: _Handler, number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
    except BaseException as error:
        vars(error)[_MARK] = True
        raise


def came_from_a_signal(error: BaseException) -> bool:
    """Whether a handler raised it, as a user's alarm may. Then it is no fault of Numba's."""
    return _MARK in vars(error)


def is_inside_numba(frame: FrameType | None) -> bool:
    """Whether Numba may have made this call. Machine code calls a NamedTuple's constructor too."""
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith(("numba.", "llvmlite.", "namedtuple_")):
            return True
        frame = frame.f_back
    return False
