"""Linear algebra that gives the same bits on every CPU.

Three nodes each keep a copy of the coder's state. BLAS picks its order of summation, and whether to
fuse a multiply with an add, by CPU. Everything here uses only IEEE 754's correctly rounded
operations, one at a time and from left to right, so the copies stay identical.

Most operations have two forms with the same bits: one in NumPy for the interpreter, and just above
it one in plain loops, which Numba compiles in its place.
"""

import math
import sys
from typing import Final

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.kernels import compiled_from, kernel

EPSILON: Final = sys.float_info.epsilon

# Beyond this size, a loop over columns is faster than one broadcast.
_MOST_BROADCAST_TERMS: Final = 2048


def _row_sums_by_loops(matrix: Matrix) -> Matrix:
    sums = np.empty(len(matrix))
    for i in range(len(matrix)):
        total = matrix[i, 0]
        for j in range(1, matrix.shape[1]):
            total += matrix[i, j]
        sums[i] = total
    return sums


@compiled_from(_row_sums_by_loops)
def row_sums(matrix: Matrix) -> Matrix:
    """The sum of each row. Unlike ``sum``, ``accumulate`` promises its order."""
    return np.add.accumulate(matrix, axis=1)[:, -1]


def _product_by_loops(left: Matrix, right: Matrix) -> Matrix:
    result = np.empty((len(left), right.shape[1]))
    for i in range(len(left)):
        for j in range(right.shape[1]):
            total = left[i, 0] * right[0, j]
            for k in range(1, len(right)):
                total += left[i, k] * right[k, j]
            result[i, j] = total
    return result


@compiled_from(_product_by_loops)
def product(left: Matrix, right: Matrix) -> Matrix:
    """The matrix product."""
    if left.size * right.shape[1] <= _MOST_BROADCAST_TERMS:
        terms = left[:, None, :] * right.T  # terms[i, j, k] is left[i, k] · right[k, j]
        return np.add.accumulate(terms, axis=2)[:, :, -1]
    total: Matrix = left[:, :1] * right[0]
    for k in range(1, len(right)):
        total += left[:, k : k + 1] * right[k]
    return total


def _times_by_loops(matrix: Matrix, vector: Matrix) -> Matrix:
    result = np.empty(len(matrix))
    for i in range(len(matrix)):
        total = matrix[i, 0] * vector[0]
        for j in range(1, len(vector)):
            total += matrix[i, j] * vector[j]
        result[i] = total
    return result


@compiled_from(_times_by_loops)
def times(matrix: Matrix, vector: Matrix) -> Matrix:
    """The product M v."""
    return np.add.accumulate(matrix * vector, axis=1)[:, -1]


def _scale_columns_by_loops(matrix: Matrix, factors: Matrix) -> Matrix:
    result = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(factors)):
            result[i, j] = matrix[i, j] * factors[j]
    return result


@compiled_from(_scale_columns_by_loops)
def scale_columns(matrix: Matrix, factors: Matrix) -> Matrix:
    """The product M · diag(factors)."""
    return matrix * factors


def _diagonal_by_loops(matrix: Matrix) -> Matrix:
    entries = np.empty(len(matrix))
    for i in range(len(matrix)):
        entries[i] = matrix[i, i]
    return entries


@compiled_from(_diagonal_by_loops)
def diagonal(matrix: Matrix) -> Matrix:
    return matrix.diagonal()


@kernel
def plus_diagonal(matrix: Matrix, entries: Matrix) -> Matrix:
    """The sum M + diag(entries)."""
    result = matrix + 0.0  # as a sum of whole matrices would, this turns -0.0 into 0.0
    for i in range(len(entries)):
        result[i, i] += entries[i]
    return result


@kernel
def joined(first: Matrix, second: Matrix) -> Matrix:
    """As ``np.concatenate``, which is slow to compile."""
    both = np.empty(len(first) + len(second))
    for i in range(len(both)):
        both[i] = first[i] if i < len(first) else second[i - len(first)]
    return both


@kernel
def total(vector: Matrix) -> float:
    result: float = vector[0]
    for i in range(1, len(vector)):
        result += vector[i]
    return result


def _largest_by_loops(vector: Matrix) -> float:
    most: float = abs(vector[0])
    for entry in vector:
        is_nan = entry != entry
        if abs(entry) > most or is_nan:
            most = abs(entry)
    return most


@compiled_from(_largest_by_loops)
def largest(vector: Matrix) -> float:
    """The ∞-norm of an array; NaN if any entry is."""
    sizes = list(map(abs, vector.tolist()))  # at a plant's size, NumPy costs more than it saves
    if math.isnan(sum(sizes)):
        return math.nan
    return float(max(sizes))


def powers(matrix: Matrix, highest: int) -> list[Matrix]:
    """[I, M, M², …, M^highest]."""
    found: list[Matrix] = [np.eye(len(matrix))]
    for _ in range(highest):
        found.append(product(matrix, found[-1]))
    return found


def _solve_by_loops(matrix: Matrix, right: Matrix) -> Matrix:
    matrix = matrix.copy()
    right = right.copy()
    size = len(matrix)
    for k in range(size):
        for j in range(k + 1, size):
            matrix[k, j] /= matrix[k, k]
        for j in range(right.shape[1]):
            right[k, j] /= matrix[k, k]
        for i in range(size):
            if i != k:
                for j in range(k + 1, size):
                    matrix[i, j] -= matrix[i, k] * matrix[k, j]
                for j in range(right.shape[1]):
                    right[i, j] -= matrix[i, k] * right[k, j]
    return right


@compiled_from(_solve_by_loops)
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


def _peak_by_loops(vector: Matrix) -> float:
    most: float = abs(vector[0])
    for i in range(1, len(vector)):
        if abs(vector[i]) > most:
            most = abs(vector[i])
    return most


@compiled_from(_peak_by_loops)
def peak(vector: Vector) -> float:
    """The ∞-norm of a vector. Unlike ``largest`` it takes a list, and may overlook a NaN."""
    return max(map(abs, vector))


def square_root(covariance: Matrix) -> Matrix:
    """G with G Gᵀ = covariance, by Cholesky's method with pivoting, so that it may be singular."""
    rest = covariance.copy()  # what the columns so far leave unexplained
    factor = np.zeros(covariance.shape)
    variances = np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0)
    for column in range(len(rest)):
        unexplained = rest.diagonal() / variances
        pivot = int(unexplained.argmax())
        if unexplained[pivot] > 100 * EPSILON:
            factor[:, column] = rest[:, pivot] / np.sqrt(rest[pivot, pivot])
            rest -= factor[:, column, None] * factor[:, column]
    return factor
