"""Bounds the inputs of a scheme that sets u = K x̂ + offset, from its bound on x − x̂."""

from collections.abc import Sequence

import numpy as np
from msgspec import structs

from ...base.arrays import Matrix
from ..certificate import ROOM_FOR_ROUNDING, Certificate
from ..linear.arithmetic import norm, powers
from ..linear.control_law import control_law
from ..linear.decay import reachable_box
from ..linear.model import Model
from ..linear.targets import Target


def largest_offsets(model: Model, K: Matrix, targets: Sequence[Target]) -> Matrix:
    """Return, for each input, the most that a setpoint adds to K x̂."""
    offsets: Matrix = np.abs(control_law(model, K, targets).offsets).max(axis=0, initial=0.0)
    return offsets


def with_input_bounds(
    certificate: Certificate,
    model: Model,
    K: Matrix,
    targets: Sequence[Target] = (),
    deadline: int = 0,
) -> Certificate:
    """Return the certificate with its bounds on u, and with what setpoints add to x.

    The state follows x⁺ = (A + BK) x − BK e + w + B·offset, where e is the error of the estimate
    that sets u. Its ``state_gain`` covers all but the last term. Then u = K (x − e) + offset.
    """
    offsets = largest_offsets(model, K, targets)
    state_offset = 0.0
    if targets:
        state_offset = float(reachable_box(model.A + model.B @ K, model.B * offsets).max())
    # Under a deadline, e is the error of a prediction: an earlier error, and the disturbance since.
    of_prediction = sum(map(norm, powers(model.A, deadline)))
    estimate_gain = (certificate.state_gain + 1) * of_prediction
    row_sizes = ROOM_FOR_ROUNDING * np.abs(K).sum(axis=1)
    return structs.replace(
        certificate,
        state_offset=state_offset,
        input_gains=(row_sizes * estimate_gain).tolist(),
        input_offsets=(row_sizes * state_offset + ROOM_FOR_ROUNDING * offsets).tolist(),
    )
