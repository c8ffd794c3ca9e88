"""The ellipsoid scheme as the nodes run it. Equations are those of docs/ellipsoid.md.

How it works. The scheme keeps an ellipsoid that holds the state, with a centre c and a matrix S.
The quantizer's box is the set's shadow on the outputs, and a sample cuts the set down. While the
plant is taken to be its model, the set moves as ``exact.py`` says, and that is certified. Under a
stated uncertainty, or once an overflow has shown the model wrong, ``uncertain.py`` moves it.

The error of an estimate does not depend on u, so the set need not choose u. Under noise a Kalman
filter on the same samples does, since the set's centre is a poor estimate there.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ....base.kernels import kernel
from ...linear.arithmetic import (
    diagonal,
    joined,
    largest,
    plus_diagonal,
    solve_definite,
    times,
    total,
)
from ...linear.control_law import ControlLaw
from ...linear.kalman import congruence, kalman_correct, kalman_predict
from ...linear.maps import LinearMap
from .exact import ExactSets
from .learning import Learnt, after_overflow, after_prediction, after_sample, is_credible
from .sets import (
    DELTA,
    ErrorSet,
    OutputSet,
    corrected,
    error_set,
    output_set_of,
    radius_of,
    size_of,
)
from .uncertain import UncertainSets

# An uncertain set is wide in directions that do no harm, so its trigger allows this many σ.
_UNCERTAIN_SLACK: Final = 10.0
# Each overflow in a row zooms out by √2 more than the last, up to this factor in S.
_MOST_EXTRA_ZOOM: Final = 64.0
_WIDENING: Final = 1.04
_SHARE_BESIDE_LOAD: Final = 0.5


class EllipsoidState(NamedTuple):
    estimate: Matrix  # x̂, which sets u; with integral action, followed by the estimate of the load
    bound: float  # on ‖x − x̂‖
    step: int
    centre: Matrix  # c, of the set; it is x̂ unless the Kalman filter sets u
    shape: ErrorSet
    covariance: Matrix  # Z, the Kalman filter's
    learnt: Learnt


@kernel
class Rules(NamedTuple):
    C: Matrix
    output: LinearMap  # the same
    v: Matrix  # v̄, for each output
    law: ControlLaw  # this and the next are for the estimate, with any load
    filter_C: Matrix
    centre_law: ControlLaw
    exact: ExactSets
    uncertain: UncertainSets
    is_uncertain: bool  # whether an uncertainty is stated
    adapt: bool
    uses_kalman: bool
    load_rates: Matrix  # for each entry of a load; see ``integral.py``
    w_covariance: Matrix
    v_covariance: Matrix
    levels: int
    tau_max: int
    lambda_: float
    sigma: float
    tolerance: float
    zoom: float

    def box(self, state: EllipsoidState) -> tuple[Matrix, Matrix]:
        return self.output.of_array(state.centre), self.output_set(state).half_widths

    def correct(self, state: EllipsoidState, q: Matrix) -> EllipsoidState:
        output_set, learnt = self.output_set(state), state.learnt
        innovation = q - self.output.of_array(state.centre)
        if not is_credible(learnt, innovation, output_set.half_widths):
            return self.without_sample(state)
        if self.uses_uncertain_set(state):
            M, P = self.uncertain.best_correction(self.C, output_set, self.levels)
            shape = error_set(radius_of(P), P, state.shape.D, 0)
            learnt = after_sample(learnt, innovation, output_set.half_widths)
        else:
            M, P = corrected(
                self.C, output_set, self.levels, self.lambda_, self.exact.rounding.guard
            )
            jump = times(np.abs(M), np.abs(innovation))
            shape = self.exact.with_radii_ahead(P, size_of(_x_hat(state), P) + jump)
        centre = state.centre + times(M, innovation)
        estimate, Z = centre, state.covariance
        if self.uses_kalman:
            cells = output_set.half_widths / self.levels
            R = plus_diagonal(self.v_covariance, (cells * cells + learnt.noise * learnt.noise) / 3)
            if self.adapt:
                deviations = np.sqrt(diagonal(congruence(self.filter_C, Z) + R))
                missed_by = largest((q - times(self.filter_C, state.estimate)) / deviations)
                learnt = after_prediction(learnt, missed_by)
            estimate, Z = kalman_correct(self.filter_C, state.estimate, Z, q, R)
            if len(estimate) == len(centre):  # under a load, that would leave a steady error
                estimate = _projected_into_set(estimate, centre, P)
        return _state_of(estimate, state.step, centre, shape, Z, learnt)

    def wait(self, state: EllipsoidState) -> int:
        for tau in range(1, self.tau_max):
            state = self.hold(state)
            if self.uses_uncertain_set(state):  # equation 16
                spread = radius_of(congruence(self.C, state.shape.P))
                size = _UNCERTAIN_SLACK * largest(times(np.abs(self.C), np.abs(_x_hat(state))))
            else:  # equation 6
                spread, size = state.shape.radius, largest(_x_hat(state))
            if spread > self.sigma * size + self.tolerance:
                return tau
        return self.tau_max

    def inputs(self, state: EllipsoidState, measured: bool) -> Matrix:
        return self.law.input_for(state.estimate, state.step)

    def hold(self, state: EllipsoidState) -> EllipsoidState:
        u = self.law.input_for(state.estimate, state.step)
        shape = (
            self.uncertain_step(state, u)
            if self.uses_uncertain_set(state)
            else self.exact.held(state.shape)
        )
        return self.advanced(state, u, self.law.closed_loop_step(state.estimate, u), shape)

    def coast(self, state: EllipsoidState) -> EllipsoidState:
        if self.uses_uncertain_set(state):
            return self.hold(state)
        u = self.law.input_for(state.estimate, state.step)
        shape = self.exact.coasted(state.shape, _x_hat(state))
        return self.advanced(state, u, self.law.closed_loop_step(state.estimate, u), shape)

    def coast_with(self, state: EllipsoidState, u: Matrix) -> EllipsoidState:
        if self.uses_uncertain_set(state):
            shape = self.uncertain_step(state, u)
        else:  # on the exact model, u matters to the set only for its rounding
            pushed = times(np.abs(self.centre_law.B), np.abs(u))
            shape = self.exact.coasted(state.shape, np.abs(_x_hat(state)) + pushed)
        return self.advanced(state, u, self.law.moved(state.estimate, u), shape)

    def estimate_after(self, estimate: Matrix, u: Matrix) -> Matrix:
        return self.law.moved(estimate, u)

    def input_ahead(
        self, state: EllipsoidState, estimate: Matrix, steps: int, measured: bool
    ) -> Matrix:
        return self.law.input_for(estimate, state.step + steps)

    def hold_with(self, state: EllipsoidState, u: Matrix) -> EllipsoidState:
        is_uncertain = self.uses_uncertain_set(state)
        shape = self.uncertain_step(state, u) if is_uncertain else self.exact.held(state.shape)
        return self.advanced(state, u, self.law.moved(state.estimate, u), shape)

    def plan(self, state: EllipsoidState, steps: int) -> Matrix:
        return self.law.inputs_ahead(state.estimate, state.step, steps)

    def zoom_out(self, state: EllipsoidState) -> EllipsoidState:
        return self.coast(self.with_wider_box(state))

    def with_wider_box(self, state: EllipsoidState) -> EllipsoidState:
        """The state with the wider set that an overflow calls for: equation 7."""
        output_set = self.output_set(state)
        learnt = state.learnt
        zoom = self.zoom
        Z = state.covariance
        if self.adapt:
            zoom *= min(float(1 << min(learnt.overflows, 30)), _MOST_EXTRA_ZOOM)
            learnt = after_overflow(learnt, largest(output_set.half_widths))
        # Only the diagonal survives: the error has left the set, perhaps by its thinnest axis.
        none = np.zeros(output_set.S.shape)
        P = plus_diagonal(none, zoom * diagonal(output_set.S) * len(none))
        if self.uses_kalman:
            # What is known of a load stays, though it is no longer correlated with x.
            Z = plus_diagonal(np.zeros(Z.shape), diagonal(Z))
            for i in range(len(P)):
                Z[i, i] = P[i, i] / (3 * len(P))
        shape = self.exact.shape_of(P, none, 0)
        return _state_of(state.estimate, state.step, state.centre, shape, Z, learnt)

    def without_sample(self, state: EllipsoidState) -> EllipsoidState:
        """A suspect sample moves nothing. The box widens, so that a true one comes to count."""
        S = _WIDENING * state.shape.P
        shape = error_set(radius_of(S), S, state.shape.D, 0)
        return _state_of(
            state.estimate, state.step, state.centre, shape, state.covariance, state.learnt
        )

    def uses_uncertain_set(self, state: EllipsoidState) -> bool:
        return self.is_uncertain or state.learnt.overflow_bursts > 0

    def output_set(self, state: EllipsoidState) -> OutputSet:
        S = state.shape.P if self.uses_uncertain_set(state) else self.exact.matrix_of(state.shape)
        rounding = times(self.exact.rounding.output, size_of(_x_hat(state), S))
        return output_set_of(self.C, S, self.v + state.learnt.noise + rounding)

    def uncertain_step(self, state: EllipsoidState, u: Matrix) -> ErrorSet:
        """The uncertain set, one step on."""
        S = self.uncertain.predicted(state.shape.P, state.centre, u, state.learnt)
        return error_set(radius_of(S), S, state.shape.D, 0)

    def advanced(
        self, state: EllipsoidState, u: Matrix, estimate: Matrix, shape: ErrorSet
    ) -> EllipsoidState:
        """The state after a step under u, given its estimate and its set."""
        centre, learnt, Z = estimate, state.learnt, state.covariance
        if self.uses_kalman:
            centre = self.centre_law.moved(state.centre, u)
            off = self.uncertain.mismatch(np.abs(_x_hat(state)), u, learnt.model_error)
            off += learnt.actuator * times(np.abs(self.centre_law.B), np.abs(u))
            if len(estimate) > len(centre):  # the load stands for most of the model's error
                off = _SHARE_BESIDE_LOAD * joined(off, self.load_rates * largest(off))
            Z = kalman_predict(self.law.A, Z, plus_diagonal(self.w_covariance, off * off))
        return _state_of(estimate, state.step + 1, centre, shape, Z, learnt)


@kernel
def _state_of(
    estimate: Matrix, step: int, centre: Matrix, shape: ErrorSet, Z: Matrix, learnt: Learnt
) -> EllipsoidState:
    away = 0.0 if estimate is centre else largest(estimate[: len(centre)] - centre)
    return EllipsoidState(estimate, shape.radius + away, step, centre, shape, Z, learnt)


@kernel
def _x_hat(state: EllipsoidState) -> Matrix:
    return state.estimate[: len(state.centre)]


@kernel
def _projected_into_set(z: Matrix, centre: Matrix, P: Matrix) -> Matrix:
    """z, moved straight towards the centre until it is in the ellipsoid of P."""
    away = z - centre
    solved = solve_definite(plus_diagonal(P, DELTA * diagonal(P)), away.reshape(-1, 1))
    squared = total(away * solved.reshape(-1))
    if 0 <= squared <= 1:
        return z
    return centre + away / math.sqrt(squared) if squared > 1 else centre
