"""The state feedback u = K x̂: the user's, once checked, or the LQR gain."""

import warnings
from typing import Any

import numpy as np
from scipy import linalg

from ...base.arrays import Matrix, as_matrix
from ...base.errors import InputError
from .balance import working_units
from .decay import spectral_radius
from .model import Model
from .weights import as_weight

OPPOSITE_SIGN = (
    "it works with the opposite sign: jamloop uses u = K x̂, and MATLAB u = −K x, so negate K"
)


def state_feedback(model: Model, K: Any, Q: Any, R: Any) -> Matrix:
    """A stabilizing gain: the given K, or else the LQR gain for Q and R. Each may be None."""
    if K is None:
        return _lqr(model, Q, R)
    gain = as_gain(model, K)
    radius = spectral_radius(model.A + model.B @ gain)
    if radius < 1:
        return gain
    if spectral_radius(model.A - model.B @ gain) < 1:
        remedy = OPPOSITE_SIGN
    else:
        remedy = "correct control.K, or leave it out for an LQR gain"
    raise InputError(f"control.K: A + BK is unstable (spectral radius {radius:.6g}); {remedy}")


def weight_notes(model: Model, K: Any, Q: Any, R: Any) -> list[str]:
    """A note, if the gain is not the LQR gain that the user may take it for."""
    if K is not None:
        has_weights = Q is not None or R is not None
        if not has_weights or _is_lqr_gain(model, K, Q, R):
            return []
        return [
            "control.K is given, so Q and R only weigh the cost; "
            "for their LQR gain, set control.K to auto"
        ]
    units = working_units(model)
    if Q is not None or units.are_the_users:
        return []
    diagonal = ", ".join(f"{weight:.3g}" for weight in units.scale**-2)
    return [f"the states' units are far from ordinary, so K is designed with Q = [{diagonal}]"]


def _is_lqr_gain(model: Model, K: Any, Q: Any, R: Any) -> bool:
    try:
        return bool(np.allclose(as_gain(model, K), _lqr(model, Q, R), rtol=1e-6, atol=0))
    except InputError:
        return False


def _lqr(model: Model, Q: Any, R: Any) -> Matrix:
    """The gain that minimises Σ xᵀQx + uᵀRu, in the user's units.

    The default Q is the identity in the working units. A given one is in the user's.
    """
    units = working_units(model)
    scaled = units.model(model)
    A, B = scaled.A, scaled.B
    state_weight = as_weight("control.Q", Q, model.states, definite=False)
    if Q is not None:
        state_weight = state_weight * np.outer(units.scale, units.scale)
    input_weight = as_weight("control.R", R, model.inputs, definite=True)
    X = riccati(A, B, state_weight, input_weight)
    if X is not None:
        gain = -np.linalg.solve(input_weight + B.T @ X @ B, B.T @ X @ A)
        if spectral_radius(A + B @ gain) < 1 - 1e-12:
            return units.inverse().columns(np.array(gain, dtype=float))

    weights = {"control.Q": Q, "control.R": R}
    given = " and ".join(key for key, weight in weights.items() if weight is not None)
    if given:
        cause = f"with {given} as given, some mode has next to no weight; change or remove that"
    else:
        cause = "the inputs barely reach some mode; check plant.B, try another plant.dt"
    raise InputError(f"LQR finds no stabilizing gain: {cause}, or give a gain of your own as K")


def as_gain(model: Model, K: Any) -> Matrix:
    return as_matrix("control.K", K, (model.inputs, model.states), "inputs × states")


def riccati(A: Matrix, B: Matrix, Q: Matrix, R: Matrix) -> Matrix | None:
    """The stabilizing solution of the discrete Riccati equation, if one can be computed."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return np.array(linalg.solve_discrete_are(A, B, Q, R), dtype=float)
        except (np.linalg.LinAlgError, ValueError):
            return None
