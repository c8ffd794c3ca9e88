"""A symmetric matrix as a vector: the entries on and below its diagonal, row by row.

Those below it are multiplied by √2, so that the dot product of two vectors is the trace of the
product of their matrices. Clarabel wants them in this form.
"""

import math
from functools import cache

import numpy as np

from ...base.arrays import Integers, Matrix


@cache
def _layout(size: int) -> tuple[Integers, Integers, Matrix]:
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def packed_length(size: int) -> int:
    return size * (size + 1) // 2


def packed(X: Matrix) -> Matrix:
    rows, columns, scale = _layout(len(X))
    entries: Matrix = scale * X[rows, columns]
    return entries


def unpacked(entries: Matrix) -> Matrix:
    size = math.isqrt(2 * len(entries))
    rows, columns, scale = _layout(size)
    X = np.zeros((size, size))
    X[rows, columns] = entries / scale
    X[columns, rows] = entries / scale
    return X


def congruence(F: Matrix) -> Matrix:
    """Return the matrix of the map X ↦ F X Fᵀ, on packed vectors."""
    i, j, scale = _layout(len(F))
    products = F[i][:, i] * F[j][:, j] + F[i][:, j] * F[j][:, i]
    matrix: Matrix = np.outer(scale, scale / 2) * products
    return matrix
