"""A setpoint, with the steady state that holds the outputs there."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from msgspec import Struct

from ...base.arrays import Integers, Matrix


class Target(Struct, frozen=True):
    """From ``step`` on, the outputs should be y. The model rests there in x under the input u."""

    step: int
    y: list[float]
    x: list[float]
    u: list[float]


def values_at(targets: Sequence[Target], steps: Integers, part: Literal["y", "x", "u"]) -> Matrix:
    """A row for each step, with that part of the target in force. It is 0 before the first."""
    if not targets:
        return np.zeros((len(steps), 1))
    rows = np.array([getattr(target, part) for target in targets])
    starts = np.array([target.step for target in targets])
    return rows_in_force(starts, rows, steps)


def rows_in_force(starts: Integers, rows: Matrix, steps: Integers) -> Matrix:
    """For each of ``steps``, the last row that has started by then. Before the first, zeros."""
    rows_begun = np.searchsorted(starts, steps, side="right")
    values: Matrix = rows[rows_begun - 1]
    values[rows_begun == 0] = 0.0
    return values
