"""What the baselines run: a Kalman filter that predicts through losses, and a gain on it."""

import math
from typing import ClassVar, Final, NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ....base.kernels import kernel
from ...linear.arithmetic import largest, plus_diagonal, times
from ...linear.control_law import ControlLaw
from ...linear.integral import filter_for
from ...linear.kalman import kalman_correct, kalman_predict
from ...linear.model import Model, disturbance_of, noise_of, start_of
from ...scheme import Design
from ..following_box import ROOM, first_half_widths, next_half_width
from ..kernel_scheme import KernelScheme
from .keys import BaselineKeys, EventKeys, HoldKeys, LqgKeys

# With no noise at all, the filter needs some to weigh the states by: this share of x0_bound.
_NOMINAL_DISTURBANCE: Final = 1e-3
_LEAST_OWN_NOISE: Final = 1e-10  # the share of an output's variance that is taken to be its own


class FilterState(NamedTuple):
    estimate: Matrix
    bound: float  # NaN: there is none
    step: int
    covariance: Matrix  # of the estimate's error, as it was
    age: int  # this many steps ago. It is brought up to date only when a sample comes
    u: Matrix  # the input that is held
    sample: Matrix  # the last that arrived
    half_widths: Matrix


@kernel
class KalmanRules(NamedTuple):
    C: Matrix
    law: ControlLaw
    w_covariance: Matrix
    v_covariance: Matrix
    cell: float  # 1/N, or 0 with no quantization
    tau_max: int
    holds_input: bool  # whether u changes only when a sample arrives,
    zero_on_loss: bool  # and then, whether a loss sets it to 0
    threshold: float  # an event is a drift of this share of ‖y‖,
    tolerance: float  # plus this

    def box(self, state: FilterState) -> tuple[Matrix, Matrix]:
        return times(self.C, state.estimate), state.half_widths

    def correct(self, state: FilterState, q: Matrix) -> FilterState:
        Z, cells = state.covariance, self.cell * state.half_widths
        for _ in range(state.age):
            Z = kalman_predict(self.law.A, Z, self.w_covariance)
        z, Z = kalman_correct(
            self.C, state.estimate, Z, q, plus_diagonal(self.v_covariance, cells * cells / 3)
        )
        innovation, widths = q - times(self.C, state.estimate), np.empty(len(q))
        for i in range(len(q)):
            noise_level = math.sqrt(self.v_covariance[i, i])
            widths[i] = next_half_width(state.half_widths[i], innovation[i], noise_level)
        return FilterState(
            z, math.nan, state.step, Z, 0, self.law.input_for(z, state.step), q, widths
        )

    def wait(self, state: FilterState) -> int:
        return self.tau_max

    def inputs(self, state: FilterState, measured: bool) -> Matrix:
        if not self.holds_input:
            return self.law.input_for(state.estimate, state.step)
        return np.zeros(len(state.u)) if self.zero_on_loss and not measured else state.u

    def hold(self, state: FilterState) -> FilterState:
        return self.coast_with(state, self.inputs(state, True))

    def coast(self, state: FilterState) -> FilterState:
        return self.coast_with(state, self.inputs(state, False))

    def coast_with(self, state: FilterState, u: Matrix) -> FilterState:
        z, bound, step, Z, age, held, sample, widths = state
        return FilterState(self.law.moved(z, u), bound, step + 1, Z, age + 1, held, sample, widths)

    def zoom_out(self, state: FilterState) -> FilterState:
        return self.with_wider_box(self.coast(state))

    def with_wider_box(self, state: FilterState) -> FilterState:
        z, bound, step, Z, age, held, sample, widths = state
        return FilterState(z, bound, step, Z, age, held, sample, ROOM * widths)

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
        """Whether y has drifted from the last sample that arrived."""
        return largest(y - state.sample) > self.threshold * largest(y) + self.tolerance


def disturbance_covariance(model: Model) -> Matrix:
    """What the filter takes it to be."""
    w = disturbance_of(model)
    nominal = _NOMINAL_DISTURBANCE * model.x0_bound
    return w.covariance(model.padded(w.bounds) if model.noisy else nominal)


class Lqg(KernelScheme[FilterState]):
    """Periodic samples, and u = K x̂ at every step."""

    keys: ClassVar[type[BaselineKeys]] = LqgKeys
    kernel: ClassVar[type[KalmanRules]] = KalmanRules
    has_bound, records_corrected, holds_input = False, True, False

    def __init__(self, model: Model, design: Design) -> None:
        super().__init__(model, design)
        self._control, Z = design.control, start_of(model).covariance()
        W = disturbance_covariance(model)
        self._filter = filter_for(model, design.control, design.targets, W, Z)

    def make_rules(self) -> KalmanRules:
        control, v = self._control, noise_of(self.model)
        V = v.covariance(self.model.padded(v.bounds))
        if v.cov is not None:  # it may be singular, and then no gain need exist
            V = plus_diagonal(V, _LEAST_OWN_NOISE * V.diagonal())
        return self.kernel(
            C=self._filter.C,
            law=self._filter.law,
            w_covariance=self._filter.w_covariance,
            v_covariance=V,
            cell=1 / self.levels if "levels" in control else 0.0,
            tau_max=self.tau_max,
            holds_input=self.holds_input,
            zero_on_loss=control.get("on_loss") == "zero",
            threshold=float(control.get("threshold", 0)),
            tolerance=float(control.get("tolerance", 0)),
        )

    def start(self) -> FilterState:
        model, Z = self.model, self._filter.start_covariance
        widths = first_half_widths(model, np.sqrt(self.rules.v_covariance.diagonal()))
        u, y = np.zeros(model.inputs), np.zeros(model.outputs)
        return FilterState(np.zeros(len(Z)), math.nan, 0, Z, 0, u, y, widths)


class Hold(Lqg):
    """Periodic samples, and an input that changes only when one arrives."""

    keys, holds_input = HoldKeys, True


class Event(Lqg):
    """A sensor that watches y, and an input that changes only when a sample arrives."""

    keys, kernel, holds_input = EventKeys, EventRules, True
