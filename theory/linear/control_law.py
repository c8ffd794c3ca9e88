"""The input that an estimate calls for, and where the model says that it leads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Integers, Matrix, plain_array
from ...base.kernels import kernel
from .arithmetic import product, times
from .maps import LinearMap
from .model import Model
from .targets import Target


@kernel
class ControlLaw(NamedTuple):
    """u = u_r + K (x̂ − x_r), cut off at the limit. (x_r, u_r) is the setpoint's steady state."""

    K: LinearMap
    A: Matrix
    B: Matrix
    closed_loop: LinearMap  # A + BK
    lowest: Matrix  # for each input; infinite if there is no limit
    highest: Matrix
    starts: Integers  # the step from which each setpoint holds
    offsets: Matrix  # u_r − K x_r, a row for each setpoint
    is_linear: bool  # with no limit and no setpoint

    def input_for(self, estimate: Matrix, step: int) -> Matrix:
        u = self.K.of_array(estimate)
        if self.is_linear:
            return u
        setpoints_begun = count_up_to(self.starts, step)
        for i in range(len(u)):
            if setpoints_begun > 0:
                u[i] += self.offsets[setpoints_begun - 1, i]
            u[i] = min(max(u[i], self.lowest[i]), self.highest[i])
        return u

    def moved(self, estimate: Matrix, u: Matrix) -> Matrix:
        """The estimate one step on, A x̂ + B u."""
        return times(self.A, estimate) + times(self.B, u)

    def closed_loop_step(self, estimate: Matrix, u: Matrix) -> Matrix:
        """The same, where u is the input that this estimate calls for."""
        if self.is_linear:
            return self.closed_loop.of_array(estimate)
        return self.moved(estimate, u)

    def inputs_ahead(self, estimate: Matrix, step: int, steps: int) -> Matrix:
        """The inputs of the next steps, one after another, if no sample corrects the estimate."""
        values = np.empty(steps * len(self.lowest))
        for k in range(steps):
            u = self.input_for(estimate, step + k)
            for i in range(len(u)):
                values[k * len(u) + i] = u[i]
            estimate = self.closed_loop_step(estimate, u)
        return values


@kernel
def count_up_to(rising: Integers, value: int) -> int:
    """How many entries are at most ``value``, by bisection."""
    low = 0
    high = len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


def input_ends(model: Model) -> tuple[Matrix, Matrix]:
    """The least and the greatest value of each input, which may be infinite."""
    if model.input_range is None:
        return np.full(model.inputs, -np.inf), np.full(model.inputs, np.inf)
    lowest, highest = model.input_range
    return plain_array(lowest), plain_array(highest)


def control_law(model: Model, K: Matrix, targets: Sequence[Target] = ()) -> ControlLaw:
    offsets = [np.array(target.u) - times(K, np.array(target.x)) for target in targets]
    lowest, highest = input_ends(model)
    return ControlLaw(
        K=LinearMap(K),
        A=plain_array(model.A),
        B=plain_array(model.B),
        closed_loop=LinearMap(model.A + product(model.B, K)),
        lowest=lowest,
        highest=highest,
        starts=np.array([target.step for target in targets], dtype=np.int64),
        offsets=plain_array(offsets).reshape(len(targets), model.inputs),
        is_linear=not targets and model.input_range is None,
    )
