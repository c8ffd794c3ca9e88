"""The state feedback u = K x̂: the user's, once checked, or the LQR gain."""

import warnings
from typing import Any

import numpy as np
from scipy import linalg

from ..arithmetic import Matrix
from ..certificates.decay import spectral_radius
from ..errors import InputError
from ..model import Model
from ..settings import as_array, as_matrix

OPPOSITE_SIGN = (
    "it works with the opposite sign: jamloop uses u = K x̂, and MATLAB u = −K x, so negate K"
)


def state_feedback(model: Model, K: Any, Q: Any, R: Any) -> Matrix:
    A, B = model.A, model.B
    if K is None:
        Q = _weight("control.Q", Q, model.states, definite=False)
        R = _weight("control.R", R, model.inputs, definite=True)
        X = riccati(A, B, Q, R)
        gain = None if X is None else -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A)
        if gain is None or spectral_radius(A + B @ gain) >= 1 - 1e-12:
            raise InputError(
                "LQR finds no stabilizing gain; give control.Q a weight on every state, "
                "or give control.K"
            )
        return np.array(gain, dtype=float)
    if Q is not None or R is not None:
        raise InputError(
            "control.Q and control.R only serve to design K, but control.K is given; "
            "remove K (--set control.K=auto) or the weights"
        )
    given = as_gain(model, K)
    radius = spectral_radius(A + B @ given)
    if radius >= 1:
        flipped = spectral_radius(A - B @ given) < 1
        remedy = OPPOSITE_SIGN if flipped else "correct control.K, or leave it out for an LQR gain"
        raise InputError(f"control.K: A + BK is unstable (spectral radius {radius:.6g}); {remedy}")
    return given


def as_gain(model: Model, K: Any) -> Matrix:
    return as_matrix("control.K", K, (model.inputs, model.states), "inputs × states")


def riccati(A: Matrix, B: Matrix, Q: Matrix, R: Matrix) -> Matrix | None:
    """The stabilizing solution of the discrete Riccati equation, if one can be computed."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return np.array(linalg.solve_discrete_are(A, B, Q, R), dtype=float)
        except (np.linalg.LinAlgError, ValueError):
            return None


def _weight(name: str, value: Any, size: int, definite: bool) -> Matrix:
    """A number stands for a multiple of I, and a flat list for a diagonal."""
    array = as_array(name, 1.0 if value is None else value)
    if array.size == 1 or array.shape == (size,):
        array = np.eye(size) * array.ravel()
    weight = as_matrix(name, array, (size, size), "or a number, or its diagonal")
    lowest = np.linalg.eigvalsh(weight).min()
    positive = lowest > 0 if definite else lowest >= -1e-12 * np.abs(weight).max()
    if not (np.allclose(weight, weight.T) and positive):
        kind = "definite" if definite else "semidefinite"
        raise InputError(f"{name} must be symmetric and positive {kind}")
    return (weight + weight.T) / 2
