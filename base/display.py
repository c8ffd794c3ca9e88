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
    if name != "scenario":
        title += f": {name}"
    lines = [_html_row(headings, "th")] if headings else []
    lines += [_html_row(cells, "td") for cells in rows]
    return f"<table><caption>{html.escape(title)}</caption>{''.join(lines)}</table>"


def _html_row(cells: Sequence[Any], tag: str) -> str:
    texts = [html.escape(in_short(cell)) for cell in cells]
    elements = [f'<{tag} style="text-align: left">{text}</{tag}>' for text in texts]
    return f"<tr>{''.join(elements)}</tr>"


def in_short(value: Any) -> str:
    """A matrix by its size, and a number to four digits."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, dict):
        return f"a table of {', '.join(map(str, value))}"[:_LONGEST_TEXT]
    if isinstance(value, list):
        return _list_in_short(value)
    return str(value)[:_LONGEST_TEXT]


def _list_in_short(entries: list[Any]) -> str:
    is_nested = any(isinstance(entry, list | dict) for entry in entries)
    is_long = len(entries) > 6 or (is_nested and len(repr(entries)) > 60)
    if not is_long:
        return f"[{', '.join(map(in_short, entries))}]"
    if isinstance(entries[0], list):
        return f"{len(entries)} × {len(entries[0])}"
    return f"{len(entries)} entries"


def as_dataframe(content: Any) -> "DataFrame":
    try:
        import pandas
    except ImportError:
        raise InputError("to_dataframe needs pandas; install it with pip install pandas") from None
    return pandas.DataFrame(content)
