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
    """Bounds each entry of Aᵏ up to the deadline: no input answers a correction of x̂ till then."""
    most: Matrix = np.abs(powers(model.A, deadline)).max(axis=0)
    return most


def rounding_of(model: Model, K: Matrix, longest_wait: int, deadline: int) -> Rounding:
    A, B, unit = model.A, model.B, _HEADROOM * model.rounding
    step = unit * (np.eye(len(A)) + abs(A) + product(abs(B), abs(K)))
    open_loop, closed_loop = (
        np.abs(powers(motion, longest_wait)).max(axis=0) for motion in (A, A + product(B, K))
    )
    answered = product(closed_loop, growth_in_flight(model, deadline))
    wait = product(step, np.maximum(open_loop, answered))
    guard = 8 * model.states * model.rounding
    return Rounding(guard, plain_array(step), plain_array(wait), plain_array(unit * abs(model.C)))


def setpoint_rounding(
    model: Model, rounding: Rounding, targets: Sequence[Target]
) -> tuple[Matrix, Matrix]:
    """What the setpoints' steady states add to w and to v: x̂ may be far smaller than they are."""
    if not targets:
        return np.zeros(model.states), np.zeros(model.outputs)
    x = 2 * np.abs([target.x for target in targets]).max(axis=0)
    u = np.abs([target.u for target in targets]).max(axis=0)
    pushed = _HEADROOM * model.rounding * times(abs(model.B), u)
    return times(rounding.waiting, x) + pushed, times(rounding.output, x)
