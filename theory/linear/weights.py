"""The weights of the quadratic cost xᵀQx + uᵀRu."""

from typing import Any

import numpy as np

from ...base.arrays import Matrix, as_square_matrix
from ...base.errors import InputError
from ...base.settings import Table


def as_weight(name: str, value: Any, size: int, definite: bool) -> Matrix:
    """A checked, symmetric weight. It is the identity if ``value`` is None."""
    if value is None:
        return np.eye(size)
    weight = as_square_matrix(name, value, size)
    lowest = np.linalg.eigvalsh(weight).min()
    if definite:
        kind = "definite"
        is_positive = lowest > 0
    else:
        kind = "semidefinite"
        is_positive = lowest >= -1e-12 * np.abs(weight).max()
    if not (np.allclose(weight, weight.T) and is_positive):
        raise InputError(f"{name} must be symmetric and positive {kind}")
    return (weight + weight.T) / 2


def cost_weights(control: Table, states: int, inputs: int) -> tuple[Matrix, Matrix]:
    """Q and R of a ``[control]`` table, each the identity by default."""
    Q = as_weight("control.Q", control.get("Q"), states, definite=False)
    R = as_weight("control.R", control.get("R"), inputs, definite=True)
    return Q, R
