"""Cuts a saved table into a header and rows of cells, and reads a cell as a number."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

from ..theory.errors import InputError

Row: TypeAlias = tuple[int, list[str]]
"""A line's number, and its cells."""

TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "wahr": 1.0, "falsch": 0.0}
TRUTH |= {"vrai": 1.0, "faux": 0.0}

_LOOKS_NUMERIC = re.compile(rf"[-+−]?[.,]?\d[\d.,eE+\- ']*|nan|-?inf|{'|'.join(TRUTH)}", re.I)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad value and no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/[AV]\b|NV\b|[A-Z]+(/0)?[!?]|#{2,}\s*[,;\t]))")


@dataclass(frozen=True)
class Sheet:
    header: list[str] | None
    rows: list[Row]
    delimiter: str
    place: str = "line"

    def number(self, cell: str, whole: bool) -> float:
        """``whole``: a count of steps is expected, so 1.000 is more likely a thousand than one."""
        if cell.isascii() and cell.isdigit():
            return float(cell)
        comma_is_free = self.delimiter in ";\t"
        if _GROUPED.fullmatch(cell) and (
            (whole and (comma_is_free or "," in cell)) or ("," in cell and self.delimiter == ",")
        ):
            raise InputError(
                f"{cell} is ambiguous: its mark may be a decimal one or group thousands; "
                "save the numbers with no grouping and no fixed decimals"
            )
        text = cell.replace(",", ".").replace("−", "-")
        if not _NUMBER.fullmatch(text):
            raise InputError(f"{cell!r} is not a number" if cell else "a value is missing")
        return float(text)


def read_sheet(text: str, is_header: Callable[[list[str]], bool]) -> Sheet:
    """Titles, comments and empty rows are passed over; ``is_header`` knows the column names."""
    lines = (
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;"') and not line.lower().lstrip('"').startswith("sep=")
    )
    above: list[str] = []
    for number, line in lines:
        delimiter = _delimiter(line)
        if not _COMMENT.match(line):
            cells = _cut(line, delimiter)
            if _is_data(cells) or (
                above
                and is_header(_names(above[-1], delimiter))
                and len(cells) > 1
                and any(map(_LOOKS_NUMERIC.fullmatch, cells))
            ):
                return _sheet(above, chain([(number, line)], lines), delimiter, is_header)
        above.append(line)
    if any(is_header(_names(line, _delimiter(line))) for line in above[-1:]):
        return Sheet(_names(above[-1], _delimiter(above[-1])), [], ",")
    raise InputError("holds no numbers; give start and end columns, or a 0 or 1 for each step")


def _sheet(
    above: list[str],
    lines: Iterable[tuple[int, str]],
    delimiter: str,
    is_header: Callable[[list[str]], bool],
) -> Sheet:
    known = [line for line in above if is_header(_names(line, _delimiter(line)))]
    title = (known or above or [""])[-1]
    if known and title is not above[-1]:
        between = above[above.index(title) + 1 :]
        if stray := next((line for line in between if not _COMMENT.match(line)), ""):
            raise InputError(f"the row {stray.strip()!r} under the header holds no times")
    # A header settles what the first row cannot: whether "1,0" is one number or two.
    if known and delimiter == "," and len(_names(title, _delimiter(title))) == 1:
        delimiter = ";"
    rows = list(_rows(lines, delimiter))
    header = _names(title, delimiter) if title else []
    if known and len(header) < len(rows[0][1]):
        header = _names(title, _delimiter(title))
    fits = len(header) == len(rows[0][1]) or (bool(known) and len(header) > 1)
    return Sheet(header if fits else None, rows, delimiter)


def _rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        if not _COMMENT.match(line):
            yield number, _cut(line, delimiter)


def _is_data(cells: list[str]) -> bool:
    """A row with a slip in it is data too, so that it is reported and not taken for a title."""
    filled = [cell for cell in cells if cell]
    if not cells[0] and filled == [str(column) for column in range(len(filled))]:
        return False  # pandas numbers the columns that have no name
    numeric = sum(bool(_LOOKS_NUMERIC.fullmatch(cell)) for cell in filled)
    slips = sum(bool(re.fullmatch(r"[-+]?\d[\w.]{0,8}|#\S+", cell)) for cell in filled)
    return bool(filled) and (numeric == len(filled) or slips == len(filled))


def _delimiter(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "", line).strip(" ")
    return next((mark for mark in ";\t|," if mark in unquoted), " ")


def _names(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ")
    if delimiter == " " and '"' not in line:
        return re.findall(r"[^\s,]+(?:\s+[(\[][^)\]]*[)\]])?", line)
    return _cut(line, delimiter)


def _cut(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]
