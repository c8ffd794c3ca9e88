"""Writes a table of results as CSV."""

import csv
from itertools import chain
from pathlib import Path
from typing import Any

from ...base.settings import Table
from ...base.writing import writing


def write_rows(rows: list[Table], path: Path) -> None:
    with writing(path), path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        columns = dict.fromkeys(chain.from_iterable(rows))  # in the order in which they first come
        table.writerow(map(_as_text, columns))
        table.writerows([_as_text(row.get(column)) for column in columns] for row in rows)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula, unless an apostrophe leads it."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
