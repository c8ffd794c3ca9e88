"""How our objects show themselves in a notebook: as short tables."""

import html
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from .errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

_LONGEST_TEXT = 400


def html_table(
    title: str, rows: Iterable[Sequence[Any]], headings: Sequence[str] = (), name: str = "scenario"
) -> str:
    """A ``name`` goes in the caption, unless it is the one that nobody chose."""
    title += "" if name == "scenario" else f": {name}"

    def line(cells: Sequence[Any], tag: str) -> str:
        style = ' style="text-align: left"'
        return (
            "<tr>"
            + "".join(f"<{tag}{style}>{html.escape(in_short(c))}</{tag}>" for c in cells)
            + "</tr>"
        )

    lines = [line(headings, "th")] if headings else []
    lines += [line(cells, "td") for cells in rows]
    return f"<table><caption>{html.escape(title)}</caption>{''.join(lines)}</table>"


def in_short(value: Any) -> str:
    """A matrix by its size, and a number to four digits."""
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, dict):
        return f"a table of {', '.join(map(str, value))}"[:_LONGEST_TEXT]
    if isinstance(value, list):
        is_nested = any(isinstance(entry, list | dict) for entry in value)
        if len(value) > 6 or (is_nested and len(repr(value)) > 60):
            is_matrix = isinstance(value[0], list)
            return f"{len(value)} × {len(value[0])}" if is_matrix else f"{len(value)} entries"
        return f"[{', '.join(map(in_short, value))}]"
    return "–" if value is None else str(value)[:_LONGEST_TEXT]


def as_dataframe(content: Any) -> "DataFrame":
    try:
        import pandas
    except ImportError:
        raise InputError("to_dataframe needs pandas; install it with pip install pandas") from None
    return pandas.DataFrame(content)
