"""BFGS for a cost with kinks and forbidden regions.

SciPy's line search wants the strong Wolfe conditions and gives up at the first kink. With the weak
ones, BFGS follows a kink to its minimum (Lewis and Overton's observation).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ....base.arrays import Matrix

Cost: TypeAlias = Callable[[Matrix], tuple[float, Matrix]]
"""A value, infinite where the point is forbidden, and a gradient."""


def minimise(cost: Cost, point: Matrix, may_go_on: Callable[[], bool]) -> Matrix:
    value, gradient = cost(point)
    inverse_hessian = np.eye(len(point)) * 0.1 / max(1.0, float(np.linalg.norm(gradient)))
    while may_go_on():
        direction = -inverse_hessian @ gradient
        found = _line_search(cost, point, value, float(gradient @ direction), direction)
        if found is None:
            break
        step, value, new_gradient = found
        point, change, gradient = point + step, new_gradient - gradient, new_gradient
        curvature = step @ change
        if curvature > 0:
            turn = np.eye(len(point)) - np.outer(step, change) / curvature
            inverse_hessian = turn @ inverse_hessian @ turn.T + np.outer(step, step) / curvature
    return point


def _line_search(
    cost: Cost, point: Matrix, value: float, slope: float, direction: Matrix
) -> tuple[Matrix, float, Matrix] | None:
    if not slope < -1e-12:
        return None
    low, high, length, best = 0.0, np.inf, 1.0, None
    for _ in range(25):
        new_value, gradient = cost(point + length * direction)
        if new_value < value + 1e-4 * length * slope:
            best, low = (length * direction, new_value, gradient), length
            if gradient @ direction >= 0.9 * slope:
                break
        else:
            high = length
        length = 2 * low if np.isinf(high) else (low + high) / 2
    return best
