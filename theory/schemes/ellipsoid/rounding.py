"""What rounding adds to the disturbance and the noise, for each state and output by itself.

Entry by entry, the allowance does not depend on the units of the states. One norm for all of them
would charge a small state with the rounding of a large one, and the plant would amplify that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....base.arrays import Matrix, plain_array
from ....base.kernels import kernel
from ...linear.arithmetic import powers, product, times
from ...linear.model import Model
from ...linear.targets import Target

# For a node from another implementation, which may differ in the last bit. A thin ellipsoid
# magnifies that in the gain M, and x̂ keeps the difference for longer than the error bound would.
_HEADROOM = 256


@kernel
class Rounding(NamedTuple):
    """Each matrix takes a bound on |x̂| + |x − x̂| to an allowance."""

    guard: float  # g in (8)
    step: Matrix  # for w, at this step
    waiting: Matrix  # for w at every step of a wait, from the size at its start
    output: Matrix  # for v


def growth_in_flight(model: Model, deadline: int) -> Matrix:
    """Return a bound on each entry of Aᵏ up to the deadline, before which no input can answer."""
    return _largest_entries(model.A, deadline)


def _largest_entries(F: Matrix, steps: int) -> Matrix:
    largest: Matrix = np.abs(powers(F, steps)).max(axis=0)
    return largest


def rounding_of(model: Model, K: Matrix, longest_wait: int, deadline: int) -> Rounding:
    """Return the allowances for a loop with this gain, which waits at most ``longest_wait``."""
    A, B = model.A, model.B
    unit = _HEADROOM * model.rounding
    step = unit * (np.eye(len(A)) + abs(A) + product(abs(B), abs(K)))
    # During a wait the error moves under A. The estimate does until the deadline, and then under
    # A + BK.
    error_growth = _largest_entries(A, longest_wait)
    closed_loop_growth = _largest_entries(A + product(B, K), longest_wait)
    estimate_growth = product(closed_loop_growth, growth_in_flight(model, deadline))
    return Rounding(
        guard=8 * model.states * model.rounding,
        step=plain_array(step),
        waiting=plain_array(product(step, np.maximum(error_growth, estimate_growth))),
        output=plain_array(unit * abs(model.C)),
    )


def setpoint_rounding(
    model: Model, rounding: Rounding, targets: Sequence[Target]
) -> tuple[Matrix, Matrix]:
    """Return what the setpoints' steady states add to w and v: x̂ may be far smaller than they."""
    if not targets:
        return np.zeros(model.states), np.zeros(model.outputs)
    x = 2 * np.abs([target.x for target in targets]).max(axis=0)
    u = np.abs([target.u for target in targets]).max(axis=0)
    by_input = _HEADROOM * model.rounding * times(abs(model.B), u)
    return times(rounding.waiting, x) + by_input, times(rounding.output, x)
