"""Writes and reads ``trace.csv`` and ``timing.csv``. The step comes first, and the index last."""

import re
import warnings
from pathlib import Path
from typing import Any, Final

import msgspec
import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError
from ...nodes import journal
from ...nodes.journal import Shape
from ..results.trace import COLUMNS, Column, Feature, Logged, Trace, came_late

TIMING_HEADER: Final = b"step,lateness,round_trip,late_input,unmeasured\n"

# The shortest digits that read back as the same float, and ten times as fast as repr.
_digits: Final = msgspec.json.Encoder().encode


def columns_for(features: set[Feature]) -> dict[str, Column]:
    return {name: column for name, column in COLUMNS.items() if column.only_if in (None, *features)}


def trace_header(shape: Shape, chosen: dict[str, Column]) -> bytes:
    names = [
        name + suffix
        for name, column in chosen.items()
        for suffix in (column.suffixes(shape) if column.suffixes else [""])
    ]
    return ",".join(["step", *names, "index"]).encode() + b"\n"


def trace_rows(logged: Logged, chosen: dict[str, Column]) -> bytes:
    columns = [_cells(logged.step)]
    for column in chosen.values():
        columns += map(_cells, np.atleast_2d(column.values(logged).T))
    indices = [b"" if index is None else b"%d" % index for index in logged.index_by_step()]
    return _rows([*columns, indices])


def timing_rows(logged: Logged) -> bytes:
    late, unmeasured = came_late(logged.flags, logged.attack), logged.flagged(journal.UNMEASURED)
    return _rows([_cells(values) for values in (logged.step, *logged.timing.T, late, unmeasured)])


def column_names(path: Path) -> list[str]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline().strip().split(",")
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); run its scenario again") from None


def read_trace(path: Path) -> Trace:
    try:
        with path.open(encoding="utf-8-sig") as file, warnings.catch_warnings(action="ignore"):
            *names, _ = file.readline().strip().split(",")
            body = file.tell()
            table = np.loadtxt(file, delimiter=",", usecols=range(len(names)), ndmin=2)
            file.seek(body)
            cells = (line.rpartition(",")[2].strip() for line in file if line.strip())
            indices = [int(cell) if cell else None for cell in cells]
        table = table.reshape(-1, len(names))
        fields = {name: _field(name, column, names, table) for name, column in COLUMNS.items()}
    except (OSError, ValueError) as error:
        raise InputError(f"is missing or damaged ({error}); run its scenario again") from None
    return Trace(index=indices, **fields)


def _field(name: str, column: Column, names: list[str], table: Matrix) -> Any:
    if column.suffixes:
        return table[:, [bool(re.fullmatch(rf"{name}[\d_]+", other)) for other in names]]
    if column.only_if and name not in names:
        return np.zeros(len(table), dtype=bool)
    values = table[:, names.index(name)]
    return values > 0 if column.is_flag else values


def _cells(values: Any) -> list[bytes]:
    numbers = values.astype(int) if values.dtype == bool else values
    return _digits(numbers.tolist())[1:-1].replace(b"null", b"nan").split(b",")


def _rows(columns: list[list[bytes]]) -> bytes:
    return b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n"
