"""The ellipsoid scheme as the nodes run it. Equations are those of docs/theory/ellipsoid.md.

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
# A suspect sample is not used, and S grows by this factor.
_WIDENING: Final = 1.04
# A load stands for most of the model's error, so the Kalman filter counts only this share of it.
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
class EllipsoidRules(NamedTuple):
    C: Matrix
    output: LinearMap  # C again, in a form that is faster to apply
    v: Matrix  # v̄, for each output
    law: ControlLaw  # for the estimate, with any load
    filter_C: Matrix  # C, for the estimate with any load
    centre_law: ControlLaw  # for the set's centre, which has no load
    exact: ExactSets
    uncertain: UncertainSets
    is_uncertain: bool  # whether an uncertainty is stated
    adapt: bool  # whether to learn from overflows
    uses_kalman: bool
    load_rates: Matrix  # for each entry of a load; see ``integral.py``
    w_covariance: Matrix
    v_covariance: Matrix
    levels: int
    tau_max: int
    lambda_: float
    sigma: float
    tolerance: float
    zoom: float  # the factor on S at an overflow

    def box(self, state: EllipsoidState) -> tuple[Matrix, Matrix]:
        return self.output.of_array(state.centre), self.output_set(state).half_widths

    def correct(self, state: EllipsoidState, q: Matrix) -> EllipsoidState:
        output_set = self.output_set(state)
        learnt = state.learnt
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
        if not self.uses_kalman:
            return _state_of(centre, state.step, centre, shape, state.covariance, learnt)
        estimate, Z, learnt = self.kalman_corrected(state, q, output_set.half_widths, learnt)
        if len(estimate) == len(centre):  # under a load, that would leave a steady error
            estimate = _projected_into_set(estimate, centre, P)
        return _state_of(estimate, state.step, centre, shape, Z, learnt)

    def kalman_corrected(
        self, state: EllipsoidState, q: Matrix, half_widths: Matrix, learnt: Learnt
    ) -> tuple[Matrix, Matrix, Learnt]:
        """Return the Kalman filter's estimate and covariance after a sample, and what it learnt."""
        # The quantizer's error and the learnt noise count as uniform.
        half_cells = half_widths / self.levels
        variances = (half_cells * half_cells + learnt.noise * learnt.noise) / 3
        R = plus_diagonal(self.v_covariance, variances)
        if self.adapt:
            deviations = np.sqrt(diagonal(congruence(self.filter_C, state.covariance) + R))
            missed_by = largest((q - times(self.filter_C, state.estimate)) / deviations)
            learnt = after_prediction(learnt, missed_by)
        estimate, Z = kalman_correct(self.filter_C, state.estimate, state.covariance, q, R)
        return estimate, Z, learnt

    def wait(self, state: EllipsoidState) -> int:
        for tau in range(1, self.tau_max):
            state = self.hold(state)
            if self.uses_uncertain_set(state):  # equation 16
                spread = radius_of(congruence(self.C, state.shape.P))
                size = _UNCERTAIN_SLACK * largest(times(np.abs(self.C), np.abs(_x_hat(state))))
            else:  # equation 6
                spread = state.shape.radius
                size = largest(_x_hat(state))
            if spread > self.sigma * size + self.tolerance:
                return tau
        return self.tau_max

    def inputs(self, state: EllipsoidState, measured: bool) -> Matrix:
        return self.law.input_for(state.estimate, state.step)

    def hold(self, state: EllipsoidState) -> EllipsoidState:
        needs_u = self.uses_kalman or self.uses_uncertain_set(state) or not self.law.is_linear
        if not needs_u:  # the usual step, which every node takes many times for each sample
            estimate = self.law.closed_loop.of_array(state.estimate)
            shape = self.exact.held(state.shape)
            Z = state.covariance
            return _state_of(estimate, state.step + 1, estimate, shape, Z, state.learnt)
        u = self.law.input_for(state.estimate, state.step)
        shape = self.set_while_held(state, u)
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
            by_input = times(np.abs(self.centre_law.B), np.abs(u))
            shape = self.exact.coasted(state.shape, np.abs(_x_hat(state)) + by_input)
        return self.advanced(state, u, self.law.moved(state.estimate, u), shape)

    def estimate_after(self, estimate: Matrix, u: Matrix) -> Matrix:
        return self.law.moved(estimate, u)

    def input_ahead(
        self, state: EllipsoidState, estimate: Matrix, steps: int, measured: bool
    ) -> Matrix:
        return self.law.input_for(estimate, state.step + steps)

    def hold_with(self, state: EllipsoidState, u: Matrix) -> EllipsoidState:
        shape = self.set_while_held(state, u)
        return self.advanced(state, u, self.law.moved(state.estimate, u), shape)

    def plan(self, state: EllipsoidState, steps: int) -> Matrix:
        return self.law.inputs_ahead(state.estimate, state.step, steps)

    def zoom_out(self, state: EllipsoidState) -> EllipsoidState:
        return self.coast(self.with_wider_box(state))

    def with_wider_box(self, state: EllipsoidState) -> EllipsoidState:
        """Return the state with the wider set that an overflow calls for: equation 7."""
        output_set = self.output_set(state)
        learnt = state.learnt
        zoom = self.zoom
        Z = state.covariance
        if self.adapt:
            doublings = min(learnt.overflows, 30)  # more would overflow an integer
            zoom *= min(float(2**doublings), _MOST_EXTRA_ZOOM)
            learnt = after_overflow(learnt, largest(output_set.half_widths))
        # Only the diagonal survives: the error has left the set, perhaps by its thinnest axis.
        zeros = np.zeros(output_set.S.shape)
        P = plus_diagonal(zeros, zoom * diagonal(output_set.S) * len(zeros))
        if self.uses_kalman:
            # What is known of a load stays, though it is no longer correlated with x.
            Z = plus_diagonal(np.zeros(Z.shape), diagonal(Z))
            for i in range(len(P)):
                Z[i, i] = P[i, i] / (3 * len(P))
        shape = self.exact.shape_of(P, zeros, 0)
        return _state_of(state.estimate, state.step, state.centre, shape, Z, learnt)

    def without_sample(self, state: EllipsoidState) -> EllipsoidState:
        """Return the state after a suspect sample: only the box widens, so a true one can count."""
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

    def set_while_held(self, state: EllipsoidState, u: Matrix) -> ErrorSet:
        """Return the set one step on, with the last sample in force."""
        if self.uses_uncertain_set(state):
            return self.uncertain_step(state, u)
        return self.exact.held(state.shape)

    def uncertain_step(self, state: EllipsoidState, u: Matrix) -> ErrorSet:
        """Return the uncertain set, one step on."""
        S = self.uncertain.predicted(state.shape.P, state.centre, u, state.learnt)
        return error_set(radius_of(S), S, state.shape.D, 0)

    def advanced(
        self, state: EllipsoidState, u: Matrix, estimate: Matrix, shape: ErrorSet
    ) -> EllipsoidState:
        """Return the state after a step under u, given its estimate and its set."""
        if not self.uses_kalman:
            Z = state.covariance
            return _state_of(estimate, state.step + 1, estimate, shape, Z, state.learnt)
        centre = self.centre_law.moved(state.centre, u)
        doubt = self.doubt_in_prediction(state, u)
        W = plus_diagonal(self.w_covariance, doubt * doubt)
        Z = kalman_predict(self.law.A, state.covariance, W)
        return _state_of(estimate, state.step + 1, centre, shape, Z, state.learnt)

    def doubt_in_prediction(self, state: EllipsoidState, u: Matrix) -> Matrix:
        """Return how far a wrong model or actuator may move each entry of the estimate."""
        learnt = state.learnt
        doubt = self.uncertain.mismatch(np.abs(_x_hat(state)), u, learnt.model_error)
        doubt += learnt.actuator * times(np.abs(self.centre_law.B), np.abs(u))
        if len(state.estimate) > len(state.centre):  # it has a load
            doubt = _SHARE_BESIDE_LOAD * joined(doubt, self.load_rates * largest(doubt))
        return doubt


@kernel
def _state_of(
    estimate: Matrix, step: int, centre: Matrix, shape: ErrorSet, Z: Matrix, learnt: Learnt
) -> EllipsoidState:
    """Return a state whose bound is the set's radius, plus the distance of x̂ from its centre."""
    away = 0.0 if estimate is centre else largest(estimate[: len(centre)] - centre)
    return EllipsoidState(estimate, shape.radius + away, step, centre, shape, Z, learnt)


@kernel
def _x_hat(state: EllipsoidState) -> Matrix:
    """Return the estimate without its load."""
    return state.estimate[: len(state.centre)]


@kernel
def _projected_into_set(z: Matrix, centre: Matrix, P: Matrix) -> Matrix:
    """Return z, moved straight towards the centre until it is in the ellipsoid of P."""
    away = z - centre
    solved = solve_definite(plus_diagonal(P, DELTA * diagonal(P)), away.reshape(-1, 1))
    squared = total(away * solved.reshape(-1))
    if 0 <= squared <= 1:
        return z
    if squared > 1:
        return centre + away / math.sqrt(squared)
    return centre  # P is too thin to tell
