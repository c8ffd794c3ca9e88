"""The types of vectors and matrices, and how a user's numbers become them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .errors import InputError

Matrix: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Flags: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]
Integers: TypeAlias = np.ndarray[Any, np.dtype[np.int64]]
Vector: TypeAlias = Sequence[float]

_LARGEST_ENTRY = 1e100


def as_array(name: str, value: Any) -> Matrix:
    """A number, a list or a list of rows, with real and finite entries."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; make them equal") from None
    if array.dtype.kind == "U":
        raise InputError(f"{name} must be real numbers, and holds text; write them without quotes")
    if array.dtype.kind not in "iuf" or array.ndim > 2 or array.size == 0:
        raise InputError(f"{name} must be real numbers, a list for each row: [[1, 0], [0, 1]]")
    array = np.array(array, dtype=float)
    rows = np.atleast_2d(array)
    is_usable = np.abs(rows) <= _LARGEST_ENTRY  # false for NaN too
    if not is_usable.all():
        row, column = np.argwhere(~is_usable)[0]
        raise InputError(
            f"{name} holds {rows[row, column]} in row {row + 1}, column {column + 1}; "
            f"every entry must be finite, and at most {_LARGEST_ENTRY:g}"
        )
    return array


def as_matrix(name: str, value: Any, shape: tuple[int, int], meaning: str) -> Matrix:
    """A matrix of this shape. A flat list is taken as meant where it is one row or one column."""
    array = as_array(name, value)
    if array.ndim < 2 and 1 in shape and array.size == shape[0] * shape[1]:
        return array.reshape(shape)
    if array.shape != shape:
        found = "×".join(map(str, np.atleast_2d(array).shape))
        hint = "; is it transposed?" if array.shape == shape[::-1] else ""
        raise InputError(f"{name} is {found} but must be {shape[0]}×{shape[1]} ({meaning}){hint}")
    return array


def as_square_matrix(name: str, value: Any, size: int) -> Matrix:
    """A number stands for a multiple of I, and a flat list for a diagonal."""
    array = as_array(name, value)
    if array.size == 1 or array.shape == (size,):
        array = np.eye(size) * array.ravel()
    return as_matrix(name, array, (size, size), "or a number, or its diagonal")


def require_rising_steps(name: str, steps: Matrix) -> None:
    """For the first column of a table whose rows each hold from a step on."""
    are_whole = not (steps % 1).any()
    are_rising = (np.diff(steps) > 0).all()
    if not (are_whole and are_rising and steps[0] >= 0 and steps[-1] < 2**53):
        raise InputError(f"{name}: the steps must be whole numbers that rise, from 0 on")


def plain_array(value: Any) -> Matrix:
    """Floats in C's order, and our own to write to: compiled code takes no other kind."""
    return np.array(value, dtype=float, order="C")


def as_floats(vector: Vector | Matrix) -> Vector:
    """Python's own floats, which are far quicker to use one at a time than an array's."""
    return vector.tolist() if isinstance(vector, np.ndarray) else vector


def count_of(flags: Flags) -> int:
    return int(np.count_nonzero(flags))
