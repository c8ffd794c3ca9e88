"""The weights of the quadratic cost xᵀQx + uᵀRu."""

from typing import Any

import numpy as np

from ...base.arrays import Matrix, as_array, as_matrix
from ...base.errors import InputError
from ...base.settings import Table


def as_weight(name: str, value: Any, size: int, definite: bool) -> Matrix:
    """A number stands for a multiple of I, and a flat list for a diagonal."""
    if value is None:
        return np.eye(size)
    array = as_array(name, value)
    if array.size == 1 or array.shape == (size,):
        array = np.eye(size) * array.ravel()
    weight = as_matrix(name, array, (size, size), "or a number, or its diagonal")
    lowest = np.linalg.eigvalsh(weight).min()
    positive = lowest > 0 if definite else lowest >= -1e-12 * np.abs(weight).max()
    if not (np.allclose(weight, weight.T) and positive):
        kind = "definite" if definite else "semidefinite"
        raise InputError(f"{name} must be symmetric and positive {kind}")
    return (weight + weight.T) / 2


def cost_weights(control: Table, states: int, inputs: int) -> tuple[Matrix, Matrix]:
    """Q and R of a ``[control]`` table, each the identity by default."""
    Q = as_weight("control.Q", control.get("Q"), states, definite=False)
    return Q, as_weight("control.R", control.get("R"), inputs, definite=True)
