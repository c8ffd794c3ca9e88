"""What the nodes run of the user's controller: u = C s + D e and s⁺ = A s + B e, with e = r − y."""

import math
from typing import NamedTuple

import numpy as np

from ....base.arrays import Integers, Matrix, Vector, plain_array
from ....base.kernels import small_kernel
from ...linear.control_law import count_up_to, input_ends
from ...linear.maps import LinearMap, filled
from ...linear.model import Model, noise_of
from ...scheme import Design
from ..following_box import ROOM, first_half_widths, next_half_width
from ..format_3 import matrices_among
from ..kernel_scheme import KernelScheme
from .keys import Keys


class ControllerState(NamedTuple):
    estimate: Vector  # NaN, as is
    bound: float  # this: the controller has neither
    step: int
    own: Vector  # s
    sample: Vector  # the last that arrived
    u: Vector  # the last output
    half_widths: Vector


@small_kernel
class LinearRules(NamedTuple):
    AB: LinearMap
    CD: LinearMap
    starts: Integers  # the step from which each setpoint holds
    setpoints: Matrix  # r, a row for each
    period: int
    runs_on_loss: bool  # on the last sample; if not, its state stays,
    zero_on_loss: bool  # and u is either 0 or the last one
    integral_gain: float  # of a PID, whose first state is the integral; otherwise 0
    lowest: float  # that PID's input limits
    highest: float
    is_quantized: bool
    noise_levels: Vector

    def box(self, state: ControllerState) -> tuple[Vector, Vector]:
        return state.sample, state.half_widths

    def correct(self, state: ControllerState, q: Vector) -> ControllerState:
        estimate, bound, step, own, last, u, widths = state
        if self.is_quantized:
            before, widths = widths, filled(len(q), 0.0)
            for i in range(len(q)):
                widths[i] = next_half_width(before[i], q[i] - last[i], self.noise_levels[i])
        return ControllerState(estimate, bound, step, own, q, u, widths)

    def wait(self, state: ControllerState) -> int:
        return self.period

    def inputs(self, state: ControllerState, measured: bool) -> Vector:
        if measured or self.runs_on_loss:
            return self.CD.of_both(state.own, self.error(state))
        return filled(len(state.u), 0.0) if self.zero_on_loss else state.u

    def hold(self, state: ControllerState) -> ControllerState:
        estimate, bound, step, own, sample, _, widths = state
        error = self.error(state)
        u, after = self.CD.of_both(own, error), self.AB.of_both(own, error)
        # Against wind-up, the integral stands still while it would push u further past a limit.
        push = self.integral_gain * error[0]
        if (push > 0 and u[0] >= self.highest) or (push < 0 and u[0] <= self.lowest):
            after[0] = own[0]
        return ControllerState(estimate, bound, step + 1, after, sample, u, widths)

    def coast(self, state: ControllerState) -> ControllerState:
        if self.runs_on_loss:
            return self.hold(state)
        estimate, bound, step, own, sample, u, widths = state
        return ControllerState(estimate, bound, step + 1, own, sample, u, widths)

    def coast_with(self, state: ControllerState, u: Vector) -> ControllerState:
        return self.coast(state)  # it has no model, so what was applied makes no difference

    def zoom_out(self, state: ControllerState) -> ControllerState:
        return self.with_wider_box(self.coast(state))

    def hold_with(self, state: ControllerState, u: Vector) -> ControllerState:
        return self.hold(state)

    def estimate_after(self, estimate: Vector, u: Vector) -> Vector:
        return estimate

    def input_ahead(
        self, state: ControllerState, estimate: Vector, steps: int, measured: bool
    ) -> Vector:
        return self.inputs(state, measured)

    def with_wider_box(self, state: ControllerState) -> ControllerState:
        estimate, bound, step, own, sample, u, before = state
        widths = filled(len(before), 0.0)
        for i in range(len(widths)):
            widths[i] = ROOM * before[i]
        return ControllerState(estimate, bound, step, own, sample, u, widths)

    def error(self, state: ControllerState) -> Vector:
        begun, error = count_up_to(self.starts, state.step), filled(len(state.sample), 0.0)
        for i in range(len(error)):
            error[i] = (self.setpoints[begun - 1, i] if begun else 0.0) - state.sample[i]
        return error


def controller_of(design: Design, inputs: int) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Return A, B, C and D of the discrete controller, which a design holds as [A B; C D]."""
    matrices = design.matrices or matrices_among(design.constants)
    whole = np.array(matrices["controller"])
    order = len(whole) - inputs
    top, bottom = np.vsplit(whole, [order])
    return top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:]


class Linear(KernelScheme[ControllerState]):
    keys = Keys
    has_bound, uses_arrays = False, False

    def __init__(self, model: Model, design: Design) -> None:
        super().__init__(model, design)
        self._design = design
        self.controller = controller_of(design, model.inputs)
        self.on_loss: str = design.control["on_loss"]
        v = noise_of(model)
        self._noise_levels = np.sqrt(v.covariance(model.padded(v.bounds)).diagonal())

    def make_rules(self) -> LinearRules:
        (A, B, C, D), targets, control = self.controller, self._design.targets, self._design.control
        lowest, highest = input_ends(self.model)
        return LinearRules(
            AB=LinearMap(A, B),
            CD=LinearMap(C, D),
            starts=np.array([target.step for target in targets], dtype=np.int64),
            setpoints=plain_array([t.y for t in targets]).reshape(-1, self.model.outputs),
            period=self.tau_max,
            runs_on_loss=self.on_loss == "hold",
            zero_on_loss=self.on_loss == "zero",
            integral_gain=float(control.get("pid", {}).get("ki", 0)),
            lowest=float(lowest[0]),
            highest=float(highest[0]),
            is_quantized="levels" in control,
            noise_levels=self._noise_levels.tolist(),
        )

    def start(self) -> ControllerState:
        model, own = self.model, [0.0] * len(self.controller[0])
        widths = first_half_widths(model, self._noise_levels).tolist()
        sample, u = [0.0] * model.outputs, [0.0] * model.inputs
        return ControllerState([math.nan] * model.states, math.nan, 0, own, sample, u, widths)
