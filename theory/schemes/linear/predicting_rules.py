"""The user's controller, fed the model's prediction of y while samples are lost.

How it works. A ``Predictor`` runs beside the controller, on the inputs that the plant gets. Where
a sample is in force the controller gets that sample, so with no loss the loop is the user's own.
Under a deadline, too, it gets the prediction for the present step, and its output acts late.

A quantizer may overflow though nothing is lost, and a scheme must give that step's input before it
learns which of the two has happened. So if samples are quantized, the controller holds the last
one through the first loss of a burst, and the prediction takes over from the second.
"""

from typing import NamedTuple

from ....base.arrays import Vector
from ....base.kernels import small_kernel
from ...linear.maps import LinearMap, filled
from ...scheme import Estimate
from .rules import ControllerState, LinearRules


class PredictingState(NamedTuple):
    estimate: Vector  # ξ: x̂, and then d̂
    bound: float  # NaN, as there is none
    controller: ControllerState
    lost_steps: int  # the steps that were lost in a row, up to now


@small_kernel
class PredictingRules(NamedTuple):
    user: LinearRules
    AB: LinearMap  # the predictor's matrices
    C: LinearMap
    M: LinearMap
    lowest: Vector  # the limits of each input
    highest: Vector
    steps_to_hold: int  # the lost steps before the prediction takes over

    def box(self, state: PredictingState) -> tuple[Vector, Vector]:
        return self.user.box(self.fed(state, False))

    def correct(self, state: PredictingState, q: Vector) -> PredictingState:
        innovation = self.C.of(state.estimate)
        for i in range(len(q)):
            innovation[i] = q[i] - innovation[i]
        estimate = self.M.of(innovation)
        for i in range(len(estimate)):
            estimate[i] += state.estimate[i]
        controller = self.user.correct(self.fed(state, False), q)
        return PredictingState(estimate, state.bound, controller, 0)

    def wait(self, state: PredictingState) -> int:
        return self.user.wait(state.controller)

    def inputs(self, state: PredictingState, measured: bool) -> Vector:
        return self.user.inputs(self.fed(state, measured), True)

    def hold(self, state: PredictingState) -> PredictingState:
        controller = self.user.hold(state.controller)
        return self.one_step_on(state, controller, controller.u, 0)

    def hold_with(self, state: PredictingState, u: Vector) -> PredictingState:
        return self.one_step_on(state, self.user.hold(state.controller), u, 0)

    def coast(self, state: PredictingState) -> PredictingState:
        controller = self.user.hold(self.fed(state, False))
        return self.one_step_on(state, controller, controller.u, state.lost_steps + 1)

    def coast_with(self, state: PredictingState, u: Vector) -> PredictingState:
        controller = self.user.hold(self.fed(state, False))
        return self.one_step_on(state, controller, u, state.lost_steps + 1)

    def zoom_out(self, state: PredictingState) -> PredictingState:
        return self.coast(self.with_wider_box(state))

    def with_wider_box(self, state: PredictingState) -> PredictingState:
        lost_steps = state.lost_steps
        if lost_steps < self.steps_to_hold:
            lost_steps = -self.steps_to_hold  # the steps up to the next sample are no loss
        controller = self.user.with_wider_box(state.controller)
        return PredictingState(state.estimate, state.bound, controller, lost_steps)

    def estimate_after(self, estimate: Estimate, u: Vector) -> Estimate:
        return estimate

    def input_ahead(
        self, state: PredictingState, estimate: Estimate, steps: int, measured: bool
    ) -> Vector:
        return self.inputs(state, measured)

    def fed(self, state: PredictingState, measured: bool) -> ControllerState:
        """Return the controller's state, with the prediction for its sample where that is due."""
        if measured or state.lost_steps < self.steps_to_hold:
            return state.controller
        estimate, bound, step, own, _, u, widths = state.controller
        return ControllerState(estimate, bound, step, own, self.C.of(state.estimate), u, widths)

    def one_step_on(
        self, state: PredictingState, controller: ControllerState, u: Vector, lost_steps: int
    ) -> PredictingState:
        """Return the next state, where the actuator is told to apply u."""
        applied = filled(len(u), 0.0)
        for i in range(len(u)):
            applied[i] = min(max(u[i], self.lowest[i]), self.highest[i])
        estimate = self.AB.of_both(state.estimate, applied)
        return PredictingState(estimate, state.bound, controller, lost_steps)
