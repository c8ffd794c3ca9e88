"""Shows a margin's rows on standard error while they are found."""

import shutil
import sys
from typing import Self

import click

from ..lab.margin import table
from ..lab.margin.result import Margin


class RowsSoFar:
    """On a terminal it redraws a table, which it wipes at the end. In a log it adds lines."""

    def __init__(self) -> None:
        self._redraws = sys.stderr.isatty()
        self._rows: list[table.Row] = []
        self._logged: set[str] = set()
        self._doing = "starting"
        self._lines_drawn = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._redraws:
            self._draw([])

    def say(self, doing: str) -> None:
        self._doing = doing
        if self._redraws:
            self._draw_table()

    def show(self, so_far: Margin, loss_mode: str | None) -> None:
        answers = so_far.as_dict()
        self._rows = table.all_rows(answers)
        if self._redraws:
            self._draw_table()
            return
        heading = f"so far, {loss_mode}" if loss_mode else "so far"
        for row in [*table.safe_rows(answers), *table.stable_rows(answers)]:
            line = f"{heading}: {row.label}: proved {row.proved}, breaks at {row.breaks}"
            if row.has_a_figure and line not in self._logged:
                self._logged.add(line)
                click.echo(line, err=True)

    def _draw_table(self) -> None:
        lines = table.aligned(self._rows) if self._rows else []
        self._draw([*lines, f"{self._doing} …"])

    def _draw(self, lines: list[str]) -> None:
        width = shutil.get_terminal_size().columns - 1  # a line that wrapped could not be wiped
        wipe = f"\x1b[{self._lines_drawn}F\x1b[J" if self._lines_drawn else ""
        click.echo(wipe + "".join(f"{line[:width]}\n" for line in lines), nl=False, err=True)
        self._lines_drawn = len(lines)
