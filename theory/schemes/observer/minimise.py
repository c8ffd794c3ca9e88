"""BFGS for a cost with kinks and forbidden regions.

SciPy's line search wants the strong Wolfe conditions and gives up at the first kink. With the weak
ones, BFGS follows a kink to its minimum (Lewis and Overton's observation).
"""

from collections.abc import Callable
from typing import Final, NamedTuple, TypeAlias

import numpy as np

from ....base.arrays import Matrix

# The weak Wolfe conditions: the cost must fall by this share of what the slope promises, and the
# slope must flatten to this share of what it was.
_ENOUGH_FALL: Final = 1e-4
_FLAT_ENOUGH: Final = 0.9
_LEAST_SLOPE: Final = 1e-12
_LENGTHS_TRIED: Final = 25

Cost: TypeAlias = Callable[[Matrix], tuple[float, Matrix]]
"""Gives a value, which is infinite where the point is forbidden, and a gradient."""


class _Move(NamedTuple):
    """A step, with the cost's value and gradient at its end."""

    step: Matrix
    value: float
    gradient: Matrix


def minimise(cost: Cost, point: Matrix, may_go_on: Callable[[], bool]) -> Matrix:
    """Return the best point that is reached from ``point``, while ``may_go_on`` allows."""
    value, gradient = cost(point)
    identity = np.eye(len(point))
    inverse_hessian = identity * 0.1 / max(1.0, float(np.linalg.norm(gradient)))
    while may_go_on():
        direction = -inverse_hessian @ gradient
        move = _line_search(cost, point, value, float(gradient @ direction), direction)
        if move is None:
            break
        step = move.step
        gradient_change = move.gradient - gradient
        point = point + step
        value = move.value
        gradient = move.gradient
        curvature = step @ gradient_change
        if curvature > 0:  # or else the update would not stay positive definite
            projection = identity - np.outer(step, gradient_change) / curvature
            inverse_hessian = (
                projection @ inverse_hessian @ projection.T + np.outer(step, step) / curvature
            )
    return point


def _line_search(
    cost: Cost, point: Matrix, value: float, slope: float, direction: Matrix
) -> _Move | None:
    """Return a move along ``direction`` that lowers the cost; None if none is found.

    The length doubles until it is too long, and is then bisected.
    """
    if not slope < -_LEAST_SLOPE:
        return None
    too_short = 0.0
    too_long = np.inf
    length = 1.0
    best = None
    for _ in range(_LENGTHS_TRIED):
        step = length * direction
        new_value, gradient = cost(point + step)
        if new_value < value + _ENOUGH_FALL * length * slope:
            best = _Move(step, new_value, gradient)
            if gradient @ direction >= _FLAT_ENOUGH * slope:
                break
            too_short = length
        else:
            too_long = length
        length = 2 * too_short if np.isinf(too_long) else (too_short + too_long) / 2
    return best
