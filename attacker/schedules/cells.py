"""Cuts a saved table into a header and rows of cells, and reads a cell as a number."""

import csv
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from typing import TypeAlias, TypeVar

from ...base.errors import InputError, message_of
from .reading import FORMS

Row: TypeAlias = tuple[int, list[str]]
"""A line's number, and its cells."""

T = TypeVar("T")

BLANK = ("", "nan", "na", "nat", "null")
TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "wahr": 1.0, "falsch": 0.0}
TRUTH |= {"vrai": 1.0, "faux": 0.0}

_LOOKS_NUMERIC = re.compile(rf"[-+−]?[.,]?\d[\d.,eE+\- ']*|nan|-?inf|{'|'.join(TRUTH)}", re.I)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
LOOKS_LIKE_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}([ T].*)?|\d{1,2}:\d\d(:[\d.,]+)?")
_MISTYPED = re.compile(r"[-+]?\d[\w.]{0,8}|#\S+")  # such as 5x, or a spreadsheet's #N/A
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad value and no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/[AV]\b|NV\b|[A-Z]+(/0)?[!?]|#{2,}\s*[,;\t]))")


@dataclass(frozen=True)
class Sheet:
    header: list[str] | None
    rows: list[Row]
    delimiter: str
    place: str = "line"  # what the number of a row counts
    titles: tuple[str, ...] = ()  # the lines above the numbers, where they are no header

    @property
    def width(self) -> int:
        return len(self.header or self.rows[0][1])

    def place_of(self, row: int) -> str:
        """Return how to name a row to the user, such as "line 7"."""
        line, _ = self.rows[row]
        return f"{self.place} {line}"

    def column(self, index: int, read: Callable[[str], T]) -> list[T]:
        """Return what ``read`` makes of each cell of a column. An error names the row."""
        width = self.width
        values = []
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
        if cell.lower() in TRUTH:
            return TRUTH[cell.lower()]
        try:
            return self.number(cell, whole=False)
        except InputError:
            return None

    def number(self, cell: str, whole: bool) -> float:
        """``whole``: a count of steps is expected, so 1.000 is more likely a thousand than one."""
        if cell.isascii() and cell.isdigit():
            return float(cell)
        if self._may_group_thousands(cell, whole):
            raise InputError(
                f"{cell} is ambiguous: its mark may be a decimal one or group thousands; "
                "save the numbers with no grouping and no fixed decimals"
            )
        text = cell.replace(",", ".").replace("−", "-")
        if not _NUMBER.fullmatch(text):
            raise InputError(f"{cell!r} is not a number" if cell else "a value is missing")
        return float(text)

    def _may_group_thousands(self, cell: str, whole: bool) -> bool:
        if not _GROUPED.fullmatch(cell):
            return False
        if "," in cell:
            return whole or self.delimiter == ","
        # A point groups thousands only where the comma is free to be the decimal mark.
        return whole and self.delimiter in ";\t"


def read_sheet(
    text: str, is_header: Callable[[list[str]], bool], is_unit: Callable[[str], bool]
) -> Sheet:
    """Titles, comments and empty rows are passed over; ``is_header`` knows the column names."""
    numbered = enumerate(text.split("\n"), start=1)
    lines = [(number, line) for number, line in numbered if _has_content(line)]
    data_start, header_place = _find_the_data(lines, is_header)
    above = [line for _, line in lines[:data_start]]
    data = lines[data_start:]
    if not data:
        if header_place != data_start - 1:
            raise InputError(f"holds no numbers in columns; {FORMS}")
        return Sheet(_names(above[-1], _delimiter(above[-1])), [], ",")
    delimiter = _delimiter(data[0][1])
    if header_place is None:
        return _without_known_header(above, _rows(data, delimiter), delimiter)

    header_line = above[header_place]
    header_on_its_own = _names(header_line, _delimiter(header_line))
    if delimiter == "," and len(header_on_its_own) == 1:
        delimiter = ";"  # under a single name, "1,0" is one number and not two
    rows = _rows(data, delimiter)
    width = len(rows[0][1])
    header = _names(header_line, delimiter)
    if len(header) < width:
        header = header_on_its_own
    for line in above[header_place + 1 :]:
        if not _COMMENT.match(line):
            header = _with_units(header, _cut(line, delimiter), is_unit)
    if len(header) == width or len(header) > 1:
        return Sheet(header, rows, delimiter)
    return Sheet(None, rows, delimiter, titles=tuple(above))


def _has_content(line: str) -> bool:
    if line.lower().lstrip('"').startswith("sep="):  # Excel's note on the delimiter
        return False
    is_one_empty_cell = line == '""'  # as pandas writes a missing value
    return is_one_empty_cell or bool(line.strip(' \t,;"'))


def _find_the_data(
    lines: list[tuple[int, str]], is_header: Callable[[list[str]], bool]
) -> tuple[int, int | None]:
    """Return where in ``lines`` the data begin, and where a known header stands above them.

    A row of numbers alone is surely data. A row that mixes numbers and words may be a title,
    unless it stands under a row of names.
    """
    header_place = None
    first_mixed_row = None
    first_under_names = None
    previous_names: list[str] = []
    for place, (_, line) in enumerate(lines):
        cells = [] if _COMMENT.match(line) else _cut(line, _delimiter(line))
        if cells and _is_data(cells):
            if header_place is None and first_under_names is not None:
                return first_under_names, None
            return place, header_place
        if any(map(_is_value, cells)):
            if header_place is not None and len(cells) > 1:
                return place, header_place
            if first_mixed_row is None:
                first_mixed_row = place
            if first_under_names is None and _could_name(previous_names, cells):
                first_under_names = place
        previous_names = _names(line, _delimiter(line))
        if is_header(previous_names):
            header_place = place
    if header_place is None:
        for start in (first_under_names, first_mixed_row):
            if start is not None:
                return start, None
    return len(lines), header_place


def _could_name(names: list[str], cells: list[str]) -> bool:
    return len(names) >= len(cells) > 1 and not any(map(_is_value, names))


def _without_known_header(above: list[str], rows: list[Row], delimiter: str) -> Sheet:
    """The line just above is a header if it has a short name for each column."""
    width = max(len(cells) for _, cells in rows[:100])
    if above:
        line = above[-1]
        is_one_name = width == 1 and not _COMMENT.match(line) and len(line.split()) <= 2
        names = [line.strip(' ",;\t')] if is_one_name else _names(line, delimiter)
        if len(names) == width:
            return Sheet(names, rows, delimiter)
    return Sheet(None, rows, delimiter, titles=tuple(line.strip() for line in above))


def _with_units(header: list[str], cells: list[str], is_unit: Callable[[str], bool]) -> list[str]:
    """Loggers put the units in a row of their own, under the names."""
    units = [cell.strip("()[]- ") for cell in cells]
    has_only_words = any(units) and not any(map(is_unit, units))
    if has_only_words or len(units) > len(header):
        raise InputError(f"the row {' '.join(cells)!r} under the header holds no times or units")
    return [f"{name} ({unit})" if unit else name for name, unit in zip_longest(header, units)]


def _is_value(cell: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(cell) or LOOKS_LIKE_DATE.fullmatch(cell))


def _rows(lines: Iterable[tuple[int, str]], delimiter: str) -> list[Row]:
    return [(number, _cut(line, delimiter)) for number, line in lines if not _COMMENT.match(line)]


def _is_data(cells: list[str]) -> bool:
    """A row with a mistyped number is data too, so that it is reported and not passed over."""
    filled = [cell for cell in cells if cell]
    if not cells[0] and filled == [str(column) for column in range(len(filled))]:
        return False  # pandas numbers the columns that have no name
    if not filled:
        return False
    return all(map(_LOOKS_NUMERIC.fullmatch, filled)) or all(map(_MISTYPED.fullmatch, filled))


def _delimiter(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "", line).strip(" ")
    return next((mark for mark in ";\t|," if mark in unquoted), " ")


def _names(line: str, delimiter: str) -> list[str]:
    """Cut a header. Between spaces, a unit in brackets stays with its name."""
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
