"""Lays out labelled lines and tables on standard output."""

from collections.abc import Iterable
from typing import Final, TypeAlias

import click

Line: TypeAlias = tuple[str, str]
"""A label, and its text. The text may have several lines."""

_LABEL_WIDTH: Final = 13


def print_lines(lines: Iterable[Line]) -> None:
    for label, text in lines:
        indented = text.replace("\n", "\n" + " " * _LABEL_WIDTH)
        click.echo(f"{label:<{_LABEL_WIDTH - 1}} {indented}")


def print_table(cells: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def percent(share: float) -> str:
    """For a share that was measured. One that is proved is rounded to its safe side instead."""
    return f"{100 * share:.4g} %"


def counted(count: int, noun: str) -> str:
    """Return "1 step" or "2 steps"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
