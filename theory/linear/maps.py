"""Arithmetic for kernels that need no matrix but constant ones, such as the paper's schemes.

Interpreted, their vectors are lists, since at a plant's size NumPy costs more than it saves.
Compiled, they are arrays. So each operation here has two forms, with the same bits.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from ...base.arrays import Matrix, Vector, plain_array
from ...base.kernels import compiled_from, kernel, small_kernel
from .arithmetic import peak, times

# A product with a matrix of at most this many nonzero entries leaves out the others.
_MOST_SPARSE_TERMS = 256

_Product: TypeAlias = Callable[[Vector], list[float]]


def _product_with(matrix: Matrix, is_sparse: bool) -> _Product:
    """The function v ↦ M v.

    For a sparse matrix it is written out, as ``[2.0 * v[0] + 3.0 * v[2], …]``, to spare the loops.
    """
    if not is_sparse:
        return lambda vector: times(matrix, np.array(vector)).tolist()
    sums = []
    for row in matrix.tolist():
        terms = [f"{entry!r} * v[{j}]" for j, entry in enumerate(row) if entry != 0]
        sums.append(" + ".join(terms) if terms else "0.0")
    source = f"lambda v: [{', '.join(sums)}]"
    return cast(_Product, eval(source, {"inf": np.inf, "nan": np.nan}))


class LinearMap:
    """v ↦ M v, where M is the blocks side by side."""

    def __init__(self, *blocks: Matrix) -> None:
        self._matrix = plain_array(np.concatenate(blocks, axis=1))
        self._is_sparse = bool(np.count_nonzero(self._matrix) <= _MOST_SPARSE_TERMS)
        self._blocks: dict[int, _Product] = {}

    @cached_property
    def _whole(self) -> _Product:
        return _product_with(self._matrix, self._is_sparse)

    def of(self, vector: Vector) -> list[float]:
        return self._whole(vector)

    def of_array(self, vector: Matrix) -> Matrix:
        """As ``of``, for a kernel whose vectors are always arrays."""
        if not self._is_sparse:
            return times(self._matrix, vector)
        return np.array(self._whole(vector.tolist()))

    def of_both(self, first: Vector, second: Vector) -> list[float]:
        """M v, where v is one after the other."""
        return self._whole([*first, *second])

    def write(self, result: list[float], first: Vector, second: Vector) -> None:
        """As ``of_both``, into a vector that is neither of the two."""
        result[:] = self._whole([*first, *second])

    def peak_of(self, block: int, first: Vector, second: Vector) -> float:
        """The ∞-norm of a block of M v. Each block has as many rows as ``second`` has entries."""
        if block not in self._blocks:
            rows = self._matrix[block * len(second) : (block + 1) * len(second)]
            self._blocks[block] = _product_with(rows, self._is_sparse)
        return peak(self._blocks[block]([*first, *second]))

    def for_compiler(self) -> "_ArrayMap":
        return _ArrayMap(self._matrix, self._is_sparse)


@small_kernel
class _ArrayMap(NamedTuple):
    """A ``LinearMap`` as compiled code has it, with the same methods."""

    matrix: Matrix
    is_sparse: bool

    def of(self, vector: Matrix) -> Matrix:
        return self.of_both(vector, vector)  # no column is left for the second one

    def of_array(self, vector: Matrix) -> Matrix:
        return self.of(vector)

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
            if i == 0 or entry > most:
                most = entry
        return most


@small_kernel
def _row_times(matrix: Matrix, i: int, first: Matrix, second: Matrix) -> float:
    """Row i times the two vectors, one after the other."""
    total = -0.0  # unlike 0.0, adding this changes no number, not even a zero's sign
    for j in range(len(first)):
        total += matrix[i, j] * first[j]
    for j in range(matrix.shape[1] - len(first)):
        total += matrix[i, len(first) + j] * second[j]
    return total


@kernel
def _without_zeros(row: Matrix, first: Matrix, second: Matrix) -> float:
    """As ``_row_times``, but with the terms that ``_product_with`` writes out, and no others."""
    total = -0.0
    has_terms = False
    for j in range(len(row)):
        if row[j] != 0:
            entry = first[j] if j < len(first) else second[j - len(first)]
            total += row[j] * entry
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
