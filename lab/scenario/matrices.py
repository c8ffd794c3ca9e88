"""A plant's matrices: checked as the user gave them, and worked out for one step."""

from typing import Any, Final

import numpy as np
from msgspec import structs

from ...base.arrays import Matrix, as_array, as_matrix
from ...base.errors import InputError
from .keys import PlantKeys
from .past_inputs import PastInputs
from .plant_formats import MAX_DIMENSION

_LARGEST_ERROR: Final = 1e30


def with_checked_matrices(given: PlantKeys) -> PlantKeys:
    """With A, B and C as arrays of the right shapes, and D and E as such arrays or None."""
    A = as_array("plant.A", given.A)
    B = as_array("plant.B", given.B)
    C = as_array("plant.C", given.C)
    states = len(np.atleast_2d(A))
    inputs = _meant_columns(B, states)
    outputs = _meant_columns(C.T, states)
    if max(states, inputs, outputs) > MAX_DIMENSION:
        raise InputError(f"a plant may have at most {MAX_DIMENSION} states, inputs and outputs")
    A = as_matrix("plant.A", A, (states, states), "states × states")
    B = as_matrix("plant.B", B, (states, inputs), "states × inputs")
    C = as_matrix("plant.C", C, (outputs, states), "outputs × states")
    D = None
    if not _is_empty(given.D) and as_array("plant.D", given.D).any():
        D = as_matrix("plant.D", given.D, (outputs, inputs), "outputs × inputs")
    if not C.any():
        raise InputError("plant.C is all zero, so there is nothing to measure; check it")
    E = None if _is_empty(given.E) else _checked_descriptor(given.E, states)
    return structs.replace(given, A=A, B=B, C=C, D=D, E=E)


def _meant_columns(matrix: Matrix, rows: int) -> int:
    """How many columns a matrix of so many rows was meant to have, be it flat or transposed."""
    if matrix.ndim < 2:
        return matrix.size if rows == 1 else 1
    is_transposed = matrix.shape[0] != rows and matrix.shape[1] == rows
    return int(matrix.shape[0] if is_transposed else matrix.shape[1])


def _is_empty(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value in (None, [])


def _checked_descriptor(value: Any, states: int) -> Matrix:
    E = as_matrix("plant.E", value, (states, states), "states × states")
    # Whether E is singular must not depend on the units of the equations or of the states.
    scaled = E / np.abs(E).max(axis=1, keepdims=True, initial=1e-300)
    scaled = scaled / np.abs(scaled).max(axis=0, initial=1e-300)
    if not np.linalg.cond(scaled) < 1e12:
        raise InputError(
            "plant.E is singular, so E ẋ = A x + B u has algebraic constraints; eliminate them, "
            "in MATLAB with ss(sys, 'explicit')"
        )
    return E


def per_step(keys: PlantKeys, A: Matrix, B: Matrix) -> Matrix:
    """[A B] for one step, of the plant that ``keys`` describe but with these matrices."""
    from ...theory.linear.plant import discretize

    A, B = _explicit(keys.E, A, B)

    def held_for(seconds: float) -> Matrix:
        if keys.time == "discrete":
            return np.hstack([A, B])
        return np.hstack(discretize(A, B, seconds))

    return PastInputs(keys).dynamics(held_for)


def errors_per_step(keys: PlantKeys, errors: Matrix) -> Matrix:
    """A bound on the error of each entry of ``per_step``, if ``errors`` bound those of [A B]."""
    from ...theory.linear.plant import error_bounds

    A, B = _explicit(keys.E, keys.A, keys.B)
    if keys.E is not None:
        errors = (1 + 1e-9) * np.abs(np.linalg.inv(keys.E)) @ errors

    def held_for(seconds: float) -> Matrix:
        bounds = errors if keys.time == "discrete" else error_bounds(A, B, errors, seconds)
        return np.minimum(np.nan_to_num(bounds, nan=_LARGEST_ERROR), _LARGEST_ERROR)

    return np.abs(PastInputs(keys).spread(held_for))


def _explicit(E: Matrix | None, A: Matrix, B: Matrix) -> tuple[Matrix, Matrix]:
    """E⁻¹A and E⁻¹B."""
    if E is None:
        return A, B
    return np.linalg.solve(E, A).astype(float), np.linalg.solve(E, B).astype(float)
