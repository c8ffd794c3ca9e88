"""Cuts a saved table into a header and rows of cells, and reads a cell as a number."""

import csv
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from typing import TypeAlias, TypeVar

from ...base.errors import InputError, message_of

Row: TypeAlias = tuple[int, list[str]]
"""A line's number, and its cells."""

T = TypeVar("T")

BLANK = ("", "nan", "na", "nat", "null")
TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "wahr": 1.0, "falsch": 0.0}
TRUTH |= {"vrai": 1.0, "faux": 0.0}

_LOOKS_NUMERIC = re.compile(rf"[-+−]?[.,]?\d[\d.,eE+\- ']*|nan|-?inf|{'|'.join(TRUTH)}", re.I)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
LOOKS_LIKE_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}([ T].*)?|\d{1,2}:\d\d(:[\d.,]+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad value and no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/[AV]\b|NV\b|[A-Z]+(/0)?[!?]|#{2,}\s*[,;\t]))")


@dataclass(frozen=True)
class Sheet:
    header: list[str] | None
    rows: list[Row]
    delimiter: str
    place: str = "line"
    titles: tuple[str, ...] = ()  # the lines above the numbers, where they are no header

    def column(self, index: int, read: Callable[[str], T]) -> list[T]:
        """``read`` of each row's cell. An error names the row."""
        width, values = len(self.header or self.rows[0][1]), []
        for line, cells in self.rows:
            try:
                if len(cells) > width:
                    raise InputError(
                        f"{len(cells)} values stand where {width} belong; "
                        "with decimal commas, separate the columns by semicolons"
                    )
                if index >= len(cells):
                    raise InputError("a value is missing")
                values.append(read(cells[index]))
            except InputError as error:
                raise InputError(message_of(error).at(f"{self.place} {line}")) from None
        return values

    def cells(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for _, row in self.rows]

    def value(self, cell: str) -> float | None:
        """A number, or 1 or 0 for true or false; None for anything else."""
        try:
            return TRUTH[cell.lower()] if cell.lower() in TRUTH else self.number(cell, False)
        except InputError:
            return None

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


def read_sheet(
    text: str, is_header: Callable[[list[str]], bool], is_unit: Callable[[str], bool]
) -> Sheet:
    """Titles, comments and empty rows are passed over; ``is_header`` knows the column names."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if (line.strip(' \t,;"') or line == '""')
        and not line.lower().lstrip('"').startswith("sep=")
    ]
    first, heading = _find_the_data(lines, is_header)
    above = [line for _, line in lines[:first]]
    if first == len(lines):
        if heading != first - 1:
            raise InputError(
                "holds no numbers; give start and end columns, or a flag for each step"
            )
        return Sheet(_names(above[-1], _delimiter(above[-1])), [], ",")
    delimiter = _delimiter(lines[first][1])
    if heading is None:
        return _without_known_header(above, _rows(lines[first:], delimiter), delimiter)
    title = above[heading]
    # A header settles what the first row cannot: whether "1,0" is one number or two.
    if delimiter == "," and len(_names(title, _delimiter(title))) == 1:
        delimiter = ";"
    rows, header = _rows(lines[first:], delimiter), _names(title, delimiter)
    if len(header) < len(rows[0][1]):
        header = _names(title, _delimiter(title))
    for line in above[heading + 1 :]:
        if not _COMMENT.match(line):
            header = _with_units(header, _cut(line, delimiter), is_unit)
    if len(header) == len(rows[0][1]) or len(header) > 1:
        return Sheet(header, rows, delimiter)
    return Sheet(None, rows, delimiter, titles=tuple(above))


def _find_the_data(
    lines: list[tuple[int, str]], is_header: Callable[[list[str]], bool]
) -> tuple[int, int | None]:
    """Where the rows of data begin in ``lines``, and where a known header stands above them."""
    heading = with_a_value = under_names = None
    before: list[str] = []
    for place, (_, line) in enumerate(lines):
        cells = [] if _COMMENT.match(line) else _cut(line, _delimiter(line))
        some_values = any(map(_is_value, cells))
        if cells and _is_data(cells):
            return place if heading is not None or under_names is None else under_names, heading
        if some_values and heading is not None and len(cells) > 1:
            return place, heading
        if some_values and with_a_value is None:
            with_a_value = place
        named = len(before) >= len(cells) > 1 and not any(map(_is_value, before))
        if some_values and named and under_names is None:
            under_names = place
        before = _names(line, _delimiter(line))
        if is_header(before):
            heading = place
    if heading is not None:
        return len(lines), heading
    return next(p for p in (under_names, with_a_value, len(lines)) if p is not None), None


def _without_known_header(above: list[str], rows: list[Row], delimiter: str) -> Sheet:
    """The line just above is a header if it has a short name for each column."""
    width = max(len(cells) for _, cells in rows[:100])
    if above:
        whole = width == 1 and not _COMMENT.match(above[-1]) and len(above[-1].split()) <= 2
        names = [above[-1].strip(' ",;\t')] if whole else _names(above[-1], delimiter)
        if len(names) == width:
            return Sheet(names, rows, delimiter)
    return Sheet(None, rows, delimiter, titles=tuple(line.strip() for line in above))


def _with_units(header: list[str], cells: list[str], is_unit: Callable[[str], bool]) -> list[str]:
    """Loggers put the units in a row of their own, under the names."""
    units = [cell.strip("()[]- ") for cell in cells]
    if not any(map(is_unit, units)) or len(units) > len(header):
        raise InputError(f"the row {' '.join(cells)!r} under the header holds no times or units")
    return [f"{name} ({unit})" if unit else name for name, unit in zip_longest(header, units)]


def _is_value(cell: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(cell) or LOOKS_LIKE_DATE.fullmatch(cell))


def _rows(lines: Iterable[tuple[int, str]], delimiter: str) -> list[Row]:
    return [(number, _cut(line, delimiter)) for number, line in lines if not _COMMENT.match(line)]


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
    cells = line.split() if delimiter == " " else line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells or [""]
