"""The table ``[safe]``: limits that columns of the trace should keep to.

``y1 = 0.8`` means from −0.8 to 0.8, and ``x3 = [-inf, 2]`` gives both ends. The limits judge a
run, and change nothing in it.
"""

import math
import re
from collections.abc import Iterable
from typing import Any, Final, Literal, NamedTuple, TypeAlias

import numpy as np

from ...base.arrays import Flags, Matrix
from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import Table, is_number

VectorName: TypeAlias = Literal["x", "xhat", "y", "u"]

_LARGEST_LIMIT: Final = 1e100


class SafeLimit(NamedTuple):
    """The range that one column of the trace should stay in. Either end may be infinite."""

    column: str
    """Its name in the trace, such as "y1"."""
    vector: VectorName
    """The field of the trace that holds the column."""
    entry: int
    """The column's place in that field, counted from 0."""
    lowest: float
    highest: float

    def is_crossed_by(self, values: Matrix) -> Flags:
        """For each value, whether it is outside the range. One that is at an end is safe."""
        return np.logical_or(values < self.lowest, values > self.highest)


def safe_limits(
    table: Table, states: int, outputs: int, inputs: int, periods: int
) -> list[SafeLimit]:
    """The checked limits, in the table's order, for a trace of these sizes."""
    columns = _columns(states, outputs, inputs, periods)
    limits = []
    for column, value in table.items():
        if column not in columns:
            raise _unknown_column(column, value, columns)
        vector, entry = columns[column]
        lowest, highest = _checked_ends(column, value)
        limits.append(SafeLimit(column, vector, entry, lowest, highest))
    return limits


def safe_table(limits: Iterable[SafeLimit]) -> Table:
    """The reverse of ``safe_limits``: the table as a scenario file holds it."""
    table: Table = {}
    for limit in limits:
        if limit.lowest == -limit.highest:
            table[limit.column] = limit.highest
        else:
            table[limit.column] = [limit.lowest, limit.highest]
    return table


def _columns(
    states: int, outputs: int, inputs: int, periods: int
) -> dict[str, tuple[VectorName, int]]:
    """The vector and the entry of each column that can have a limit."""
    sizes: dict[VectorName, int] = {"x": states, "xhat": states, "y": outputs, "u": inputs}
    columns = {}
    for vector, size in sizes.items():
        for entry in range(size):
            columns[f"{vector}{entry + 1}"] = (vector, entry)
    for period in range(1, periods):
        for entry in range(inputs):
            columns[f"u{entry + 1}_{period + 1}"] = ("u", period * inputs + entry)
    return columns


def _unknown_column(
    column: str, value: Any, columns: dict[str, tuple[VectorName, int]]
) -> InputError:
    names_by_vector: dict[str, list[str]] = {}
    for name, (vector, _) in columns.items():
        names_by_vector.setdefault(vector, []).append(name)
    choices = ", ".join(_first_to_last(names) for names in names_by_vector.values())
    cause = f"safe.{column} is no column that can have a limit; choose from {choices}"

    meant = re.sub(r"[\W_]", "", str(column)).lower()  # as in "Y1" or "y_1"
    if meant in names_by_vector:
        meant += "1"
    if meant in columns:
        renamed = {f"safe.{column}": None, f"safe.{meant}": value}
        return InputError(cause, Remedy(f"if you mean {meant}, use", renamed))
    return InputError(cause, Remedy("or remove it with", {f"safe.{column}": None}))


def _first_to_last(names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    return f"{names[0]} to {names[-1]}"


def _checked_ends(column: str, value: Any) -> tuple[float, float]:
    key = f"safe.{column}"
    lowest, highest = _ends(key, value)
    if lowest > highest and is_number(value):
        raise InputError(
            f"{key} is {value:g}, but a single number is a size, and cannot be negative",
            Remedy("for a lower limit alone, use", {key: [value, math.inf]}),
        )
    if lowest > highest:
        raise InputError(
            f"{key} is [{lowest:g}, {highest:g}], but the lower limit comes first",
            Remedy("swap them, with", {key: [highest, lowest]}),
        )
    if math.isinf(lowest) and math.isinf(highest):
        raise InputError(f"{key} has no finite limit", Remedy("remove it with", {key: None}))
    return lowest, highest


def _ends(key: str, value: Any) -> tuple[float, float]:
    if _is_limit(value):
        return -float(value), float(value)
    if isinstance(value, list | tuple) and len(value) == 2:
        # JSON has no infinity, so a table that has been through it holds null there.
        lowest = -math.inf if value[0] is None else value[0]
        highest = math.inf if value[1] is None else value[1]
        if _is_limit(lowest) and _is_limit(highest):
            return float(lowest), float(highest)
    raise InputError(
        f"{key} must be a size, such as 0.8 for ±0.8, or [lowest, highest], such as [-inf, 2]; "
        f"each finite limit may be up to {_LARGEST_LIMIT:g}"
    )


def _is_limit(value: Any) -> bool:
    return is_number(value) and (abs(value) <= _LARGEST_LIMIT or abs(value) == math.inf)
