"""A live status on standard error: a bar on a terminal, and an occasional line elsewhere."""

import math
import os
import shutil
import sys
import threading
from contextlib import suppress
from typing import Self

from ..nodes.node import LiveStatus

_QUIET_SECONDS = 0.5
_SECONDS_BETWEEN_BARS, _SECONDS_BETWEEN_LINES = 0.2, 5.0
_BAR_WIDTH = 20
_CLEAR_LINE = "\r\x1b[K"


class Meter:
    """Shows nothing for a job that is over in a moment.

    A write to a terminal can block for as long as the user likes, with Ctrl-S. So ``show`` only
    leaves a note, and a thread of its own does the writing.
    """

    def __init__(self, unit: str, total: int = 0) -> None:
        self._unit, self._total = unit, total
        self._latest: tuple[int, int, str] | None = None
        self._over, self._stream = threading.Event(), sys.stderr
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._writer.join(timeout=1.0)

    def show(self, done: int, total: int = 0, detail: str = "") -> None:
        self._latest = done, total or self._total, detail

    def show_status(self, status: LiveStatus) -> None:
        parts = []
        if status.lost is not None:
            size, bound = (math.nan if v is None else v for v in (status.norm, status.bound))
            parts = [f"‖x‖ {size:8.2e}", f"bound {bound:8.2e}", f"lost {status.lost}"]
        # The plant is not told of the attack, so on a machine of its own it shows its losses.
        if status.jamming is None:
            parts.append("losing samples" if status.losing else "link clear")
        else:
            parts.append("attack ON" if status.jamming else "attack off")
        self.show(status.step, status.steps, "  ".join(parts))

    def _keep_writing(self) -> None:
        on_terminal = self._stream.isatty()
        while self._latest is None and not self._over.wait(0.1):
            pass
        pause, written = _QUIET_SECONDS if on_terminal else 2 * _QUIET_SECONDS, False
        while not self._over.wait(pause) and self._latest:
            done, total, detail = self._latest
            text = f"{self._unit} {done} of {total}  {detail}".rstrip()
            self._write(
                _CLEAR_LINE + _with_bar(text, done / max(1, total)) if on_terminal else f"{text}\n"
            )
            pause, written = _SECONDS_BETWEEN_BARS if on_terminal else _SECONDS_BETWEEN_LINES, True
        if on_terminal and written:
            self._write(_CLEAR_LINE)

    def _write(self, text: str) -> None:
        """Past the stream's buffer, whose lock a blocked write would hold against every other."""
        with suppress(OSError, ValueError):
            os.write(self._stream.fileno(), text.encode(self._stream.encoding, errors="replace"))


def _with_bar(text: str, share: float) -> str:
    room = shutil.get_terminal_size().columns - 1
    width = min(_BAR_WIDTH, room - len(text) - 3)
    filled = round(share * width)
    return f"[{'#' * filled}{'.' * (width - filled)}] {text}" if width > 2 else text[:room]
