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
    begun = np.searchsorted([target.step for target in targets], steps, side="right")
    values: Matrix = np.vstack([np.zeros_like(rows[0]), rows])[begun]
    return values
