"""What the baselines run: a Kalman filter that predicts through losses, and a gain on it."""

import math
from typing import Final, NamedTuple

import msgspec
import numpy as np

from ...base.arrays import Matrix, plain_array
from ...base.kernels import kernel
from ..kernel_scheme import KernelScheme
from ..keys import designed
from ..linear.arithmetic import largest, row_sums, times
from ..linear.control_law import ControlLaw, control_law
from ..linear.kalman import kalman_correct, kalman_predict, variances
from ..linear.model import Model
from ..scheme import Design
from .keys import BaselineKeys

# With no noise at all, the filter needs some to weigh the states by: this share of x0_bound.
_NOMINAL_DISTURBANCE: Final = 1e-3
# A box, where there is one, follows the samples: this many times as wide as the last surprise.
_ROOM: Final = 4.0


class Observed(NamedTuple):
    estimate: Matrix
    bound: float  # NaN: there is none
    step: int
    covariance: Matrix  # of the estimate's error, as it was
    age: int  # this many steps ago. It is brought up to date only when a sample comes
    u: Matrix  # the input that is held
    sample: Matrix  # the last that arrived
    half_widths: Matrix


@kernel
class Filtering(NamedTuple):
    C: Matrix
    law: ControlLaw
    w_variance: Matrix
    v_variance: Matrix
    cell: float  # 1/N, or 0 with no quantization
    tau_max: int
    holds_input: bool  # whether u changes only when a sample arrives,
    zero_on_loss: bool  # and then, whether a loss sets it to 0
    threshold: float  # an event is a drift of this share of ‖y‖,
    tolerance: float  # plus this

    def box(self, state: Observed) -> tuple[Matrix, Matrix]:
        return times(self.C, state.estimate), state.half_widths

    def correct(self, state: Observed, q: Matrix) -> Observed:
        Z, cells = state.covariance, self.cell * state.half_widths
        for _ in range(state.age):
            Z = kalman_predict(self.law.A, Z, self.w_variance)
        z, Z = kalman_correct(self.C, state.estimate, Z, q, self.v_variance + cells * cells / 3)
        surprise = np.abs(q - times(self.C, state.estimate)) + np.sqrt(self.v_variance)
        widths = np.maximum(_ROOM * surprise, state.half_widths / 2)
        return Observed(z, math.nan, state.step, Z, 0, self.law.input_for(z, state.step), q, widths)

    def wait(self, state: Observed) -> int:
        return self.tau_max

    def triggers(self, state: Observed, y: Matrix) -> bool:
        return largest(y - state.sample) > self.threshold * largest(y) + self.tolerance

    def inputs(self, state: Observed, measured: bool) -> Matrix:
        if not self.holds_input:
            return self.law.input_for(state.estimate, state.step)
        return np.zeros(len(state.u)) if self.zero_on_loss and not measured else state.u

    def hold(self, state: Observed) -> Observed:
        return self.coast_with(state, self.inputs(state, True))

    def coast(self, state: Observed) -> Observed:
        return self.coast_with(state, self.inputs(state, False))

    def coast_with(self, state: Observed, u: Matrix) -> Observed:
        z, bound, step, Z, age, held, sample, widths = state
        return Observed(self.law.moved(z, u), bound, step + 1, Z, age + 1, held, sample, widths)

    def plan(self, state: Observed, steps: int) -> Matrix:
        rows = np.empty((steps, len(state.u)))
        for k in range(steps):
            u = self.inputs(state, False)
            for i in range(len(u)):
                rows[k, i] = u[i]
            state = self.coast_with(state, u)
        return rows

    def zoom_out(self, state: Observed) -> Observed:
        z, bound, step, Z, age, held, sample, widths = self.coast(state)
        return Observed(z, bound, step, Z, age, held, sample, _ROOM * widths)


class Baseline(KernelScheme[Observed]):
    has_bound = False
    records_corrected = True

    def __init__(
        self,
        model: Model,
        design: Design,
        holds_input: bool = False,
        zero_on_loss: bool = False,
        threshold: float = 0.0,
        tolerance: float = 0.0,
    ) -> None:
        keys, n = msgspec.convert(design.control, BaselineKeys), model.states
        w = (
            model.padded(model.disturbance)
            if model.noisy
            else _NOMINAL_DISTURBANCE * model.x0_bound
        )
        rules = Filtering(
            C=plain_array(model.C),
            law=control_law(model, np.array(keys.K), design.targets),
            w_variance=variances(w, model.disturbance_std, n),
            v_variance=variances(model.padded(model.noise), model.noise_std, model.outputs),
            cell=1 / keys.levels if keys.levels else 0.0,
            tau_max=designed(keys.tau_max),
            holds_input=holds_input,
            zero_on_loss=zero_on_loss,
            threshold=threshold,
            tolerance=tolerance,
        )
        Z = variances(model.x0_bound, None, n) * np.eye(n)
        widths = row_sums(abs(model.C)) * model.x0_bound + _ROOM * np.sqrt(rules.v_variance)
        u, y = np.zeros(model.inputs), np.zeros(model.outputs)
        super().__init__(
            model, design, rules, Observed(np.zeros(n), math.nan, 0, Z, 0, u, y, widths)
        )
