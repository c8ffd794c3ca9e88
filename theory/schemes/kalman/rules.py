"""What the baselines run: a Kalman filter that predicts through losses, and a gain on it."""

import math
from typing import NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ....base.kernels import kernel
from ...linear.arithmetic import largest, plus_diagonal, times
from ...linear.control_law import ControlLaw
from ...linear.kalman import kalman_correct, kalman_predict
from ..following_box import ROOM, next_half_width


class FilterState(NamedTuple):
    estimate: Matrix
    bound: float  # NaN: there is none
    step: int
    covariance: Matrix  # of the estimate's error, just after the last sample
    age: int  # the steps since then. The covariance is moved on only when a sample comes
    u: Matrix  # the input that is held
    sample: Matrix  # the last that arrived
    half_widths: Matrix  # of the quantizer's box


@kernel
class KalmanRules(NamedTuple):
    C: Matrix
    law: ControlLaw
    w_covariance: Matrix
    v_covariance: Matrix
    cell: float  # 1/N, or 0 with no quantization
    tau_max: int
    holds_input: bool  # whether u changes only when a sample arrives
    zero_on_loss: bool  # whether a loss sets such an input to 0
    threshold: float  # an event is a drift of threshold·‖y‖ + tolerance
    tolerance: float

    def box(self, state: FilterState) -> tuple[Matrix, Matrix]:
        return times(self.C, state.estimate), state.half_widths

    def correct(self, state: FilterState, q: Matrix) -> FilterState:
        Z = state.covariance
        for _ in range(state.age):
            Z = kalman_predict(self.law.A, Z, self.w_covariance)
        # The quantizer's error counts as noise that is uniform within its cell.
        half_cells = self.cell * state.half_widths
        noise = plus_diagonal(self.v_covariance, half_cells * half_cells / 3)
        estimate, Z = kalman_correct(self.C, state.estimate, Z, q, noise)

        innovation = q - times(self.C, state.estimate)
        widths = np.empty(len(q))
        for i in range(len(q)):
            noise_level = math.sqrt(self.v_covariance[i, i])
            widths[i] = next_half_width(state.half_widths[i], innovation[i], noise_level)
        u = self.law.input_for(estimate, state.step)
        return FilterState(estimate, math.nan, state.step, Z, 0, u, q, widths)

    def wait(self, state: FilterState) -> int:
        return self.tau_max

    def inputs(self, state: FilterState, measured: bool) -> Matrix:
        if not self.holds_input:
            return self.law.input_for(state.estimate, state.step)
        if self.zero_on_loss and not measured:
            return np.zeros(len(state.u))
        return state.u

    def hold(self, state: FilterState) -> FilterState:
        return self.coast_with(state, self.inputs(state, True))

    def coast(self, state: FilterState) -> FilterState:
        return self.coast_with(state, self.inputs(state, False))

    def coast_with(self, state: FilterState, u: Matrix) -> FilterState:
        estimate, bound, step, Z, age, held, sample, widths = state
        moved = self.law.moved(estimate, u)
        return FilterState(moved, bound, step + 1, Z, age + 1, held, sample, widths)

    def zoom_out(self, state: FilterState) -> FilterState:
        return self.with_wider_box(self.coast(state))

    def with_wider_box(self, state: FilterState) -> FilterState:
        estimate, bound, step, Z, age, held, sample, widths = state
        return FilterState(estimate, bound, step, Z, age, held, sample, ROOM * widths)

    def hold_with(self, state: FilterState, u: Matrix) -> FilterState:
        return self.coast_with(state, u)

    def estimate_after(self, estimate: Matrix, u: Matrix) -> Matrix:
        return self.law.moved(estimate, u)

    def input_ahead(
        self, state: FilterState, estimate: Matrix, steps: int, measured: bool
    ) -> Matrix:
        if self.holds_input:
            return self.inputs(state, measured)
        return self.law.input_for(estimate, state.step + steps)


@kernel
class EventRules(KalmanRules):
    def triggers(self, state: FilterState, y: Matrix) -> bool:
        """Return whether y has drifted from the last sample that arrived."""
        return largest(y - state.sample) > self.threshold * largest(y) + self.tolerance
