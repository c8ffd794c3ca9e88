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
from .model import Model, noise_of
from .targets import Target

# The load is expected to move x by about this share of x0_bound, in the loop's settling time.
_FIRST_SHARE = 0.01


class Load(Struct, frozen=True):
    """``control.load``, which design fills in."""

    B: Any  # B_d, by which it moves the state
    N: Any  # the gain from its estimate to u
    rate: Fraction  # how far it is taken to drift in a step, as a share of the size of w,
    least_w: NonNegative = 0.0  # or of this, if w is smaller


class Filter(NamedTuple):
    """What a Kalman filter needs, for x alone or for x and d."""

    law: ControlLaw
    C: Matrix
    w_covariance: Matrix
    start_covariance: Matrix


def filter_for(
    model: Model, control: Table, targets: Sequence[Target], W: Matrix, Z: Matrix
) -> Filter:
    """W and Z are the covariances of w and of x₀."""
    K, n, p = np.array(control["K"]), model.states, model.outputs
    if not control.get("integral"):
        return Filter(control_law(model, K, targets), plain_array(model.C), W, Z)
    load = Load(**control["load"])
    at_first = _FIRST_SHARE * load.rate * model.x0_bound

    def beside(matrix: Matrix, corner: float) -> Matrix:
        return np.block([[matrix, np.zeros((n, p))], [np.zeros((p, n)), corner * np.eye(p)]])

    A = beside(model.A, 1.0)
    A[:n, n:] = load.B
    loaded = structs.replace(model, A=A, B=np.pad(model.B, ((0, p), (0, 0))))
    with_no_load = [structs.replace(target, x=target.x + [0.0] * p) for target in targets]
    law = control_law(loaded, np.hstack([K, load.N]), with_no_load)
    C = plain_array(np.pad(model.C, ((0, 0), (0, p))))
    drift = load.rate * load.rate * max(W.max(), load.least_w * load.least_w)
    return Filter(law, C, beside(W, drift), beside(Z, at_first * at_first))


def design_load(model: Model, K: Matrix, tracked: list[int], given: Table | None) -> Table:
    """The table ``control.load``: the given one once checked, or a new one."""
    from scipy import linalg

    n, m, p = model.states, model.inputs, model.outputs
    if given is not None:
        load = parse(given, Load, "control.load")
        B_d = as_matrix("control.load.B", load.B, (n, p), "states × outputs")
        N = as_matrix("control.load.N", load.N, (m, p), "inputs × outputs")
        return as_table(structs.replace(load, B=B_d, N=N))
    # The directions in which no change of the unmeasured states can stand in for a load.
    B_d = linalg.null_space(((model.A - np.eye(n)) @ linalg.null_space(model.C)).T)
    closed_loop = model.A + model.B @ K
    at_rest = model.C[tracked] @ np.linalg.inv(np.eye(n) - closed_loop)
    if B_d.shape[1] != p or np.linalg.matrix_rank(at_rest @ model.B) < len(tracked):
        raise InputError(
            "control.integral needs outputs that do not repeat each other, and a constant input "
            "that can set each tracked one; name fewer in control.tracked, or remove it"
        )
    N = -np.linalg.pinv(at_rest @ model.B) @ at_rest @ B_d
    # The estimate of the load settles about as fast as the loop's slowest mode.
    rate = min(1 - float(np.abs(np.linalg.eigvals(closed_loop)).max()), 0.1)
    # Beside far more noise than disturbance, the filter would hardly move the load at all.
    noise_in_x = np.sqrt(noise_of(model).covariance().max()) / np.abs(model.C).max()
    return as_table(Load(B_d, N, rate, float(rate * noise_in_x)))
