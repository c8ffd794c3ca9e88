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
    names = ["step"]
    for name, column in chosen.items():
        if column.suffixes:
            names += [name + suffix for suffix in column.suffixes(shape)]
        else:
            names.append(name)
    names.append("index")
    return ",".join(names).encode() + b"\n"


def trace_rows(logged: Logged, chosen: dict[str, Column]) -> bytes:
    columns = [_cells(logged.step)]
    for column in chosen.values():
        entries = np.atleast_2d(column.values(logged).T)  # a vector has several
        columns += [_cells(entry) for entry in entries]
    indices = [b"" if index is None else b"%d" % index for index in logged.index_by_step()]
    return _rows([*columns, indices])


def timing_rows(logged: Logged) -> bytes:
    lateness, round_trips = logged.timing.T
    late = came_late(logged.flags, logged.attack)
    unmeasured = logged.flagged(journal.UNMEASURED)
    columns = (logged.step, lateness, round_trips, late, unmeasured)
    return _rows([_cells(values) for values in columns])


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
            first_row = file.tell()
            table = np.loadtxt(file, delimiter=",", usecols=range(len(names)), ndmin=2)
            file.seek(first_row)  # the indices are read apart, as a float cannot hold them
            cells = (line.rpartition(",")[2].strip() for line in file if line.strip())
            indices = [int(cell) if cell else None for cell in cells]
        table = table.reshape(-1, len(names))
        fields = {name: _field(name, column, names, table) for name, column in COLUMNS.items()}
    except (OSError, ValueError) as error:
        raise InputError(f"is missing or damaged ({error}); run its scenario again") from None
    return Trace(index=indices, **fields)


def _field(name: str, column: Column, names: list[str], table: Matrix) -> Any:
    """The field of ``Trace`` with this name, from a table whose columns have these ``names``."""
    if column.suffixes:
        is_entry = [bool(re.fullmatch(rf"{name}[\d_]+", other)) for other in names]
        return table[:, is_entry]
    if column.only_if and name not in names:
        return np.zeros(len(table), dtype=bool)
    values = table[:, names.index(name)]
    return values > 0 if column.is_flag else values


def _cells(values: Any) -> list[bytes]:
    numbers = values.astype(int) if values.dtype == bool else values
    as_json = _digits(numbers.tolist())
    return as_json[1:-1].replace(b"null", b"nan").split(b",")


def _rows(columns: list[list[bytes]]) -> bytes:
    return b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n"
