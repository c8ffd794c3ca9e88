"""The user's controller as a kernel: u = C s + D e and s⁺ = A s + B e, with e = r − y."""

from typing import NamedTuple

from ....base.arrays import Integers, Matrix, Vector
from ....base.kernels import small_kernel
from ...linear.control_law import count_up_to
from ...linear.maps import LinearMap, filled
from ...scheme import Estimate
from ..following_box import ROOM, next_half_width


class ControllerState(NamedTuple):
    estimate: Vector  # all NaN, as the controller has none
    bound: float  # NaN too
    step: int
    own: Vector  # s
    sample: Vector  # the y that the controller runs on
    u: Vector  # its last output, if the rules track that
    half_widths: Vector  # of the quantizer's box


@small_kernel
class LinearRules(NamedTuple):
    AB: LinearMap
    CD: LinearMap
    starts: Integers  # the step from which each setpoint holds
    setpoints: Matrix  # r, a row for each
    period: int
    runs_on_loss: bool  # if not, its state stays as it is while samples are lost
    zero_on_loss: bool  # whether u is then 0, and not the last one
    tracks_output: bool  # whether anything reads the state's u; if not, a step saves that work
    integral_gain: float  # of a PID, whose first state is the integral; otherwise 0
    lowest: float  # that PID's input limits
    highest: float
    is_quantized: bool
    noise_levels: Vector
    room_for_error: list[float]  # so that a compiled step need not allocate it

    def box(self, state: ControllerState) -> tuple[Vector, Vector]:
        return state.sample, state.half_widths

    def correct(self, state: ControllerState, q: Vector) -> ControllerState:
        estimate, bound, step, own, last_sample, u, old_widths = state
        if not self.is_quantized:
            return ControllerState(estimate, bound, step, own, q, u, old_widths)
        widths = filled(len(q), 0.0)
        for i in range(len(q)):
            widths[i] = next_half_width(old_widths[i], q[i] - last_sample[i], self.noise_levels[i])
        return ControllerState(estimate, bound, step, own, q, u, widths)

    def wait(self, state: ControllerState) -> int:
        return self.period

    def inputs(self, state: ControllerState, measured: bool) -> Vector:
        if measured or self.runs_on_loss:
            return self.CD.of_both(state.own, self.error(state))
        if self.zero_on_loss:
            return filled(len(state.u), 0.0)
        return state.u

    def hold(self, state: ControllerState) -> ControllerState:
        estimate, bound, step, own, sample, last_u, widths = state
        error = self.error(state)
        next_own = self.AB.of_both(own, error)
        if not self.tracks_output:
            return ControllerState(estimate, bound, step + 1, next_own, sample, last_u, widths)
        u = self.CD.of_both(own, error)
        # Against wind-up, the integral stands still while it would push u further past a limit.
        push = self.integral_gain * error[0]
        if (push > 0 and u[0] >= self.highest) or (push < 0 and u[0] <= self.lowest):
            next_own[0] = own[0]
        return ControllerState(estimate, bound, step + 1, next_own, sample, u, widths)

    def coast(self, state: ControllerState) -> ControllerState:
        if self.runs_on_loss:
            return self.hold(state)
        estimate, bound, step, own, sample, u, widths = state
        return ControllerState(estimate, bound, step + 1, own, sample, u, widths)

    def zoom_out(self, state: ControllerState) -> ControllerState:
        return self.with_wider_box(self.coast(state))

    def with_wider_box(self, state: ControllerState) -> ControllerState:
        estimate, bound, step, own, sample, u, old_widths = state
        widths = filled(len(old_widths), 0.0)
        for i in range(len(widths)):
            widths[i] = ROOM * old_widths[i]
        return ControllerState(estimate, bound, step, own, sample, u, widths)

    def error(self, state: ControllerState) -> Vector:
        """Return e = r − y. Before the first setpoint, r is 0. The next call overwrites it."""
        begun = count_up_to(self.starts, state.step)
        error = self.room_for_error
        for i in range(len(error)):
            setpoint = self.setpoints[begun - 1, i] if begun else 0.0
            error[i] = setpoint - state.sample[i]
        return error

    # The controller has no model, so the input that is applied makes no difference to it.

    def coast_with(self, state: ControllerState, u: Vector) -> ControllerState:
        return self.coast(state)

    def hold_with(self, state: ControllerState, u: Vector) -> ControllerState:
        return self.hold(state)

    def estimate_after(self, estimate: Estimate, u: Vector) -> Estimate:
        return estimate

    def input_ahead(
        self, state: ControllerState, estimate: Estimate, steps: int, measured: bool
    ) -> Vector:
        return self.inputs(state, measured)
