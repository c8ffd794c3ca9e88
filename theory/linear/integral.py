"""Integral action, by an estimate of a constant load (Pannocchia and Rawlings, 2003).

How it works. The Kalman filter's model gets a constant load d, with an entry for each output:
x⁺ = A x + B u + B_d d. The filter moves d̂ until the innovations average zero, be the cause a load
or a wrong model, and u = K x̂ + N d̂ cancels its effect on the tracked outputs. Only a sample moves
d̂, and the filter predicts with the input that was applied. So nothing winds up.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, structs

from ...base.arrays import Matrix, as_matrix, plain_array
from ...base.errors import InputError
from ...base.settings import Fraction, NonNegative, Table, as_table, parse
from .control_law import ControlLaw, control_law
from .decay import spectral_radius
from .model import Model, noise_of
from .targets import Target

# The load is expected to move x by about this share of x0_bound, in the loop's settling time.
_FIRST_SHARE = 0.01


class Load(Struct, frozen=True):
    """``control.load``, which design fills in."""

    B: Any
    """B_d, by which the load moves the state: a row for each state, a column for each output."""
    N: Any
    """The gain from the load's estimate to u: a row for each input, a column for each output."""
    rate: Fraction
    """How far the load is expected to drift in a step, as a share of the size of w. It lies
    between 0 and 1. A higher rate makes the estimate quicker and noisier."""
    least_w: NonNegative = 0.0
    """The size of w that `rate` refers to, if w itself is smaller."""


class Filter(NamedTuple):
    """What a Kalman filter needs, for x alone or for x and d."""

    law: ControlLaw
    C: Matrix
    w_covariance: Matrix
    start_covariance: Matrix


def filter_for(
    model: Model, control: Table, targets: Sequence[Target], W: Matrix, Z: Matrix
) -> Filter:
    """The filter's model, with the load under ``control.integral``.

    W and Z are the covariances of w and of x₀.
    """
    K = np.array(control["K"])
    if not control.get("integral"):
        return Filter(control_law(model, K, targets), plain_array(model.C), W, Z)
    load = Load(**control["load"])
    n, p = model.states, model.outputs

    def with_load(matrix: Matrix, on_load: float) -> Matrix:
        """The matrix for x, beside this multiple of I for d."""
        return np.block([[matrix, np.zeros((n, p))], [np.zeros((p, n)), on_load * np.eye(p)]])

    A = with_load(model.A, 1.0)
    A[:n, n:] = load.B
    B = np.pad(model.B, ((0, p), (0, 0)))
    C = plain_array(np.pad(model.C, ((0, 0), (0, p))))
    targets = [structs.replace(target, x=target.x + [0.0] * p) for target in targets]
    law = control_law(structs.replace(model, A=A, B=B), np.hstack([K, load.N]), targets)

    drift_variance = load.rate * load.rate * max(W.max(), load.least_w * load.least_w)
    first_size = _FIRST_SHARE * load.rate * model.x0_bound
    return Filter(law, C, with_load(W, drift_variance), with_load(Z, first_size * first_size))


def design_load(model: Model, K: Matrix, tracked: list[int], given: Table | None) -> Table:
    """The table ``control.load``: the given one once checked, or a new one."""
    load = _new_load(model, K, tracked) if given is None else _checked_load(model, given)
    return as_table(load)


def _checked_load(model: Model, given: Table) -> Load:
    load = parse(given, Load, "control.load")
    B_d = as_matrix("control.load.B", load.B, (model.states, model.outputs), "states × outputs")
    N = as_matrix("control.load.N", load.N, (model.inputs, model.outputs), "inputs × outputs")
    return structs.replace(load, B=B_d, N=N)


def _new_load(model: Model, K: Matrix, tracked: list[int]) -> Load:
    """A load that the outputs reveal, and the gain that cancels it on the tracked ones at rest."""
    from scipy import linalg

    identity = np.eye(model.states)
    # The directions in which no change of the unmeasured states can stand in for a load.
    unmeasured = linalg.null_space(model.C)
    B_d = linalg.null_space(((model.A - identity) @ unmeasured).T)

    closed_loop = model.A + model.B @ K
    # From a constant push on the state to the tracked outputs at rest.
    at_rest = model.C[tracked] @ np.linalg.inv(identity - closed_loop)
    if B_d.shape[1] != model.outputs or np.linalg.matrix_rank(at_rest @ model.B) < len(tracked):
        raise InputError(
            "control.integral needs outputs that do not repeat each other, and a constant input "
            "that can set each tracked one; name fewer in control.tracked, or remove it"
        )
    N = -np.linalg.pinv(at_rest @ model.B) @ at_rest @ B_d

    # The estimate of the load settles about as fast as the loop's slowest mode.
    rate = min(1 - spectral_radius(closed_loop), 0.1)
    # Beside far more noise than disturbance, the filter would hardly move the load at all.
    noise_in_x = np.sqrt(noise_of(model).covariance().max()) / np.abs(model.C).max()
    return Load(B_d, N, rate, least_w=float(rate * noise_in_x))
