"""Linear algebra that gives the same bits on every CPU.

Three nodes each keep a copy of the coder's state. BLAS picks its order of summation, and whether to
fuse a multiply with an add, by CPU. Everything here uses only IEEE 754's correctly rounded
operations, one at a time and from left to right, so the copies stay identical.
"""

import math
import sys
from collections.abc import Callable
from typing import Any, Final

import numpy as np

from ...base.arrays import Matrix, Vector

EPSILON: Final = sys.float_info.epsilon

# Beyond these sizes the other method is faster.
_MOST_UNROLLED_TERMS: Final = 256
_MOST_BROADCAST_TERMS: Final = 2048


def linear_map(*blocks: Matrix) -> Callable[..., Vector]:
    """The function (v₁, v₂, …) ↦ M₁v₁ + M₂v₂ + … on plain sequences of floats."""
    matrix = np.hstack(blocks)
    if np.count_nonzero(matrix) <= _MOST_UNROLLED_TERMS:
        return _unrolled(matrix, [block.shape[1] for block in blocks])

    def apply(*vectors: Vector) -> Vector:
        result: Vector = row_sums(matrix * np.concatenate(vectors)).tolist()
        return result

    return apply


def _unrolled(matrix: Matrix, widths: list[int]) -> Callable[..., Vector]:
    """Write the product out as Python: at a plant's size, four times as fast as NumPy."""
    groups = [[f"v{block}_{i}" for i in range(width)] for block, width in enumerate(widths)]
    names = [name for group in groups for name in group]
    sums = [
        " + ".join(f"{entry!r} * {name}" for entry, name in zip(row, names, strict=True) if entry)
        for row in matrix.tolist()
    ]
    lines = [f"def apply({', '.join(f'v{block}' for block in range(len(groups)))}):"]
    lines += [f"    {', '.join(group)}, = v{block}" for block, group in enumerate(groups)]
    lines += [f"    return ({', '.join(terms or '0.0' for terms in sums)},)"]
    scope: dict[str, Any] = {"inf": math.inf, "nan": math.nan}
    exec("\n".join(lines), scope)
    apply: Callable[..., Vector] = scope["apply"]
    return apply


def row_sums(matrix: Matrix) -> Matrix:
    """Unlike ``sum``, ``accumulate`` promises its order."""
    return np.add.accumulate(matrix, axis=-1)[..., -1]


def product(left: Matrix, right: Matrix) -> Matrix:
    if left.size * right.shape[1] <= _MOST_BROADCAST_TERMS:
        return np.add.accumulate(left[:, None, :] * right.T, axis=2)[:, :, -1]
    total: Matrix = left[:, :1] * right[0]
    for k in range(1, len(right)):
        total += left[:, k : k + 1] * right[k]
    return total


def powers(matrix: Matrix, highest: int) -> list[Matrix]:
    """[I, M, M², …, M^highest]."""
    found: list[Matrix] = [np.eye(len(matrix))]
    for _ in range(highest):
        found.append(product(matrix, found[-1]))
    return found


def solve_definite(matrix: Matrix, right: Matrix) -> Matrix:
    """M⁻¹R for a positive definite M, by Gauss-Jordan elimination, which then needs no pivoting."""
    rows = np.concatenate((matrix, right), axis=1)
    for k in range(len(matrix)):
        pivot_row = rows[k] / rows[k, k]
        rows -= rows[:, k : k + 1] * pivot_row
        rows[k] = pivot_row
    return rows[:, len(matrix) :]


def norm(matrix: Matrix) -> float:
    """The induced ∞-norm."""
    return float(row_sums(np.abs(matrix)).max())


def peak(vector: Vector) -> float:
    """The ∞-norm of a vector."""
    return max(map(abs, vector))
