"""Arithmetic for kernels that need no matrix but constant ones, such as the paper's schemes.

Interpreted, their vectors are lists, since at a plant's size NumPy costs more than it saves.
Compiled, they are arrays. So each operation here has two forms, with the same bits.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix, Vector, plain_array
from ...base.kernels import compiled_from, kernel, small_kernel
from .arithmetic import MOST_SPARSE_TERMS, peak, times

_ALL = slice(None)


class LinearMap:
    """v ↦ M v, where M is the blocks side by side."""

    def __init__(self, *blocks: Matrix) -> None:
        self._matrix = plain_array(np.concatenate(blocks, axis=1))
        self._is_sparse = bool(np.count_nonzero(self._matrix) <= MOST_SPARSE_TERMS)

    @cached_property
    def _rows(self) -> list[list[tuple[int, float]]]:
        """The column and the value of each nonzero entry."""
        rows = self._matrix.tolist()
        return [[(j, entry) for j, entry in enumerate(row) if entry] for row in rows]

    def of(self, vector: Vector, rows: slice = _ALL) -> list[float]:
        if not self._is_sparse:
            return list(times(self._matrix[rows], np.array(vector)).tolist())
        result = []
        for terms in self._rows[rows]:
            total = -0.0 if terms else 0.0  # adding to -0.0 changes no bit of any number
            for j, entry in terms:
                total += entry * vector[j]
            result.append(total)
        return result

    def of_both(self, first: Vector, second: Vector) -> list[float]:
        """M v, where v is one after the other."""
        return self.of([*first, *second])

    def write(self, result: list[float], first: Vector, second: Vector) -> None:
        """As ``of_both``, into a vector that is neither of the two."""
        result[:] = self.of([*first, *second])

    def peak_of(self, block: int, first: Vector, second: Vector) -> float:
        """The ∞-norm of a block of M v. Each block has as many rows as ``second`` has entries."""
        return peak(
            self.of([*first, *second], slice(block * len(second), (block + 1) * len(second)))
        )

    def for_compiler(self) -> "_ArrayMap":
        return _ArrayMap(self._matrix, self._is_sparse)


@small_kernel
class _ArrayMap(NamedTuple):
    matrix: Matrix
    is_sparse: bool

    def of(self, vector: Matrix) -> Matrix:
        return self.of_both(vector, vector)  # the matrix ends with the first

    def of_both(self, first: Matrix, second: Matrix) -> Matrix:
        result = np.empty(len(self.matrix))
        self.write(result, first, second)
        return result

    def write(self, result: Matrix, first: Matrix, second: Matrix) -> None:
        for i in range(len(result)):
            result[i] = _row_times(self.matrix, i, first, second)
            # Only in a zero's sign, or in a NaN, can the zero entries of a row make a difference.
            if not abs(result[i]) > 0 and self.is_sparse:
                result[i] = _without_zeros(self.matrix[i], first, second)

    def peak_of(self, block: int, first: Matrix, second: Matrix) -> float:
        most = 0.0
        for i in range(len(second)):
            entry = abs(_row_times(self.matrix, block * len(second) + i, first, second))
            most = entry if i == 0 or entry > most else most
        return most


@small_kernel
def _row_times(matrix: Matrix, i: int, first: Matrix, second: Matrix) -> float:
    total = -0.0
    for j in range(len(first)):
        total += matrix[i, j] * first[j]
    for j in range(matrix.shape[1] - len(first)):
        total += matrix[i, len(first) + j] * second[j]
    return total


@kernel
def _without_zeros(row: Matrix, first: Matrix, second: Matrix) -> float:
    total, has_terms = -0.0, False
    for j in range(len(row)):
        if row[j] != 0:
            total += row[j] * (first[j] if j < len(first) else second[j - len(first)])
            has_terms = True
    return total if has_terms else 0.0


def _filled_array(count: int, value: float) -> Matrix:
    result = np.empty(count)
    for i in range(count):
        result[i] = value
    return result


@compiled_from(_filled_array)
def filled(count: int, value: float) -> list[float]:
    return [value] * count


@small_kernel
def scaled_peak(vector: Vector, scales: Vector) -> float:
    """maxᵢ |vᵢ|/scaleᵢ."""
    most = abs(vector[0] / scales[0])
    for i in range(1, len(vector)):
        most = max(most, abs(vector[i] / scales[i]))
    return most
