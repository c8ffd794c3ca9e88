"""A live status on standard error: a bar where someone watches, or an occasional line."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from ...nodes.node import LiveStatus

_SECONDS_BEFORE_FIRST_BAR = 0.5
_SECONDS_BETWEEN_BARS = 0.2
_SECONDS_BEFORE_FIRST_LINE = 1.5
_SECONDS_BETWEEN_LINES = 5.0
_BAR_WIDTH = 20
_SHOWN_IN_LOGS = ContextVar("shown_in_logs", default=False)


class ProgressBar:
    """Shows nothing for a job that is over in a moment.

    A write to a terminal can block for as long as the user likes, with Ctrl-S. So ``show`` only
    leaves a note, and a thread of its own does the writing.
    """

    def __init__(self, unit: str, total: int = 0) -> None:
        self._unit = unit
        self._total = total
        self._in_notebook = hasattr(sys.stderr, "pub_thread")  # IPython's stream to a cell
        is_watched = self._in_notebook or (sys.stderr and sys.stderr.isatty())
        self._silent = not (is_watched or _SHOWN_IN_LOGS.get())
        self._began = time.monotonic()
        self._latest: tuple[int, int, str] | None = None  # done, total and detail
        self._over = threading.Event()
        self._stream = sys.stderr
        self._display: Any = None  # in a notebook, the one output that is redrawn
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._writer.join(timeout=1.0)

    def show(self, done: int, total: int = 0, detail: str = "") -> None:
        self._latest = done, total or self._total, detail

    def show_work(self, doing: str) -> None:
        """For a search, whose end is not known."""
        self._unit = doing
        self.show(0)

    def show_status(self, status: "LiveStatus") -> None:
        parts = []
        if status.lost is not None:
            sizes = {"‖x‖": status.norm, "bound": status.bound}
            parts = [f"{name} {size:8.2e}" for name, size in sizes.items() if size is not None]
            parts.append(f"lost {status.lost}")
        # The plant is not told of the attack, so on a machine of its own it shows its losses.
        if status.jamming is None:
            parts.append("losing samples" if status.losing else "link clear")
        else:
            parts.append("attack ON" if status.jamming else "attack off")
        self.show(status.step, status.steps, "  ".join(parts))

    def _keep_writing(self) -> None:
        if self._silent:
            return
        while self._latest is None and not self._over.wait(0.1):
            pass
        if self._in_notebook or self._stream.isatty():
            self._keep_redrawing_bar()
        else:
            self._keep_adding_lines()

    def _keep_redrawing_bar(self) -> None:
        pause = _SECONDS_BEFORE_FIRST_BAR
        width = 0  # of the last text, which the next must cover
        while not self._over.wait(pause) and self._latest:
            text = self._describe(*self._latest, with_bar=True)
            self._write("\r" + text.ljust(width))
            width = len(text)
            pause = _SECONDS_BETWEEN_BARS
        if width:
            self._write("\r" + " " * width + "\r")

    def _keep_adding_lines(self) -> None:
        pause = _SECONDS_BEFORE_FIRST_LINE
        while not self._over.wait(pause) and self._latest:
            self._write(self._describe(*self._latest, with_bar=False) + "\n")
            pause = _SECONDS_BETWEEN_LINES

    def _describe(self, done: int, total: int, detail: str, with_bar: bool) -> str:
        if not total:  # a search, whose end is not known
            return f"{self._unit}, for {time.monotonic() - self._began:.0f} s so far"
        text = f"{self._unit} {done} of {total}  {detail}".rstrip()
        return _with_bar(text, done / total) if with_bar else text

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):
            if self._in_notebook:
                self._draw_in_cell(text.strip())
            else:  # past the stream's buffer, whose lock a blocked write would hold against others
                os.write(self._stream.fileno(), text.encode(self._stream.encoding, "replace"))

    def _draw_in_cell(self, text: str) -> None:
        """Standard error would show as a red box for each bar."""
        from IPython.display import display

        if self._display:
            self._display.update({"text/plain": text}, raw=True)
        else:
            self._display = display({"text/plain": text}, raw=True, display_id=True)


def _with_bar(text: str, share: float) -> str:
    room = shutil.get_terminal_size().columns - 1
    width = min(_BAR_WIDTH, room - len(text) - 3)
    if width <= 2:
        return text[:room]
    bar = "#" * round(share * width)
    return f"[{bar.ljust(width, '.')}] {text}"


@contextmanager
def waiting_for(work: str) -> Iterator[None]:
    """Show this text, with the seconds so far, if what is done within takes long."""
    with ProgressBar(work) as meter:
        meter.show(0)
        yield


@contextmanager
def progress_in_logs() -> Iterator[None]:
    """For the command line. The Python API keeps quiet unless someone is there to see."""
    before = _SHOWN_IN_LOGS.set(True)
    try:
        yield
    finally:
        _SHOWN_IN_LOGS.reset(before)
