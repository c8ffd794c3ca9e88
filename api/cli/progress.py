"""A live status on standard error: a bar on a terminal, and an occasional line elsewhere."""

import math
import sys
import time
from typing import TYPE_CHECKING, Self

from ..nodes.node import LiveStatus
from .options import note

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 0.5
_SECONDS_BETWEEN_LINES = 5.0


class Meter:
    """Shows nothing for a job that is over in a moment."""

    def __init__(self, unit: str, total: int = 0) -> None:
        self._unit, self._total = unit, total
        self._due: float | None = None
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def show(self, done: int, total: int = 0, detail: str = "") -> None:
        now, total = time.monotonic(), total or self._total
        if self._due is None:
            self._due = now + (_QUIET_SECONDS if sys.stderr.isatty() else 2 * _QUIET_SECONDS)
        if now < self._due:
            return
        text = f"{self._unit} {done} of {total}  {detail}".rstrip()
        if sys.stderr.isatty():
            bar = self._bar = self._bar or _start_bar()
            bar.update(bar.task_ids[0], completed=done, total=total, description=text, refresh=True)
            self._due = now + 0.2
        else:
            note(text)
            self._due = now + _SECONDS_BETWEEN_LINES

    def show_status(self, status: LiveStatus) -> None:
        parts = []
        if status.lost is not None:
            size, bound = (math.nan if v is None else v for v in (status.norm, status.bound))
            parts = [f"‖x‖ {size:8.2e}", f"bound {bound:8.2e}", f"lost {status.lost}"]
        # The plant is not told of the attack, so on a machine of its own it shows its losses.
        if status.jamming is None:
            parts.append("losing samples" if status.losing else "link clear    ")
        else:
            parts.append("attack ON " if status.jamming else "attack off")
        self.show(status.step, status.steps, "  ".join(parts))


def _start_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeRemainingColumn

    columns = (BarColumn(bar_width=None), "{task.description}", TimeRemainingColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False)
    bar.add_task("")
    bar.start()
    return bar
