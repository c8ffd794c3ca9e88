"""The ellipsoid scheme as the nodes run it. The numbers are those of docs/ellipsoid.md.

How it works. The scheme keeps an ellipsoid that holds the state, with a centre c and a matrix S.
The quantizer's box is the set's shadow on the outputs, and a sample cuts the set down. While the
plant is taken to be its model, the set moves as ``exact.py`` says, and that is certified. Under a
stated uncertainty, or once an overflow has shown the model wrong, it moves as ``robust.py`` says.

The error of an estimate does not depend on u, so the set need not choose u. Under noise a Kalman
filter on the same samples does, since the set's centre is a poor estimate there.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ...base.kernels import kernel
from ..linear.arithmetic import (
    apply,
    diagonal,
    largest,
    plus_diagonal,
    solve_definite,
    times,
    total,
)
from ..linear.control_law import ControlLaw
from ..linear.kalman import congruence, kalman_correct, kalman_predict
from .exact import ExactSets
from .learning import Learnt, after_overflow, after_prediction, after_sample, is_credible
from .robust import RobustSets
from .sets import (
    DELTA,
    Outline,
    Shape,
    corrected,
    outline_of,
    radius_of,
    size_of,
    unplanned,
)

# A robust set is wide in directions that do no harm, so its trigger allows this much more than σ.
_ROBUST_SLACK: Final = 10.0
# Each overflow in a row zooms out by √2 more than the last, up to this factor in S.
_MOST_EXTRA_ZOOM: Final = 64.0
_WIDENING: Final = 1.04


class Enclosure(NamedTuple):
    estimate: Matrix  # x̂, which sets u
    bound: float  # on ‖x − x̂‖
    step: int
    centre: Matrix  # c, of the set; it is x̂ unless the Kalman filter sets u
    shape: Shape
    covariance: Matrix  # Z, the Kalman filter's
    learnt: Learnt


@kernel
class Rules(NamedTuple):
    C: Matrix
    v: Matrix  # v̄, for each output
    law: ControlLaw
    exact: ExactSets
    robust: RobustSets
    is_uncertain: bool  # whether an uncertainty is stated
    adapt: bool
    uses_kalman: bool
    w_variance: Matrix
    v_variance: Matrix
    levels: int
    tau_max: int
    lambda_: float
    sigma: float
    tolerance: float
    zoom: float

    def box(self, state: Enclosure) -> tuple[Matrix, Matrix]:
        return apply(self.C, state.centre), self.outline(state).half_widths

    def correct(self, state: Enclosure, q: Matrix) -> Enclosure:
        outline, learnt = self.outline(state), state.learnt
        surprise = q - apply(self.C, state.centre)
        if not is_credible(learnt, surprise, outline.half_widths):
            return self.passed_over(state)
        if self.is_robust(state):
            M, P = self.robust.best_correction(self.C, outline, self.levels)
            shape = unplanned(radius_of(P), P, state.shape.D, 0)
            learnt = after_sample(learnt, surprise, outline.half_widths)
        else:
            M, P = corrected(self.C, outline, self.levels, self.lambda_, self.exact.rounding.guard)
            jump = times(np.abs(M), np.abs(surprise))
            shape = self.exact.planned(P, size_of(state.estimate, P) + jump)
        centre = state.centre + times(M, surprise)
        estimate, Z = centre, state.covariance
        if self.uses_kalman:
            cells = outline.half_widths / self.levels
            R = self.v_variance + (cells * cells + learnt.noise * learnt.noise) / 3
            if self.adapt:
                deviations = np.sqrt(diagonal(congruence(self.C, Z)) + R)
                missed_by = largest((q - times(self.C, state.estimate)) / deviations)
                learnt = after_prediction(learnt, missed_by)
            estimate, Z = kalman_correct(self.C, state.estimate, Z, q, R)
            estimate = _pulled_in(estimate, centre, P)
        return _enclosure(estimate, state.step, centre, shape, Z, learnt)

    def wait(self, state: Enclosure) -> int:
        for tau in range(1, self.tau_max):
            state = self.hold(state)
            if self.is_robust(state):  # (16)
                spread = radius_of(congruence(self.C, state.shape.P))
                size = _ROBUST_SLACK * largest(times(np.abs(self.C), np.abs(state.estimate)))
            else:  # (6)
                spread, size = state.shape.radius, largest(state.estimate)
            if spread > self.sigma * size + self.tolerance:
                return tau
        return self.tau_max

    def triggers(self, state: Enclosure, y: Matrix) -> bool:
        return False

    def inputs(self, state: Enclosure, measured: bool) -> Matrix:
        return self.law.input_for(state.estimate, state.step)

    def hold(self, state: Enclosure) -> Enclosure:
        u = self.law.input_for(state.estimate, state.step)
        shape = self.loosened(state, u) if self.is_robust(state) else self.exact.held(state.shape)
        return self.advanced(state, u, self.law.steered(state.estimate, u), shape)

    def coast(self, state: Enclosure) -> Enclosure:
        if self.is_robust(state):
            return self.hold(state)
        u = self.law.input_for(state.estimate, state.step)
        shape = self.exact.coasted(state.shape, state.estimate)
        return self.advanced(state, u, self.law.steered(state.estimate, u), shape)

    def coast_with(self, state: Enclosure, u: Matrix) -> Enclosure:
        if self.is_robust(state):
            shape = self.loosened(state, u)
        else:  # on the exact model, u matters to the set only for its rounding
            pushed = times(np.abs(self.law.B), np.abs(u))
            shape = self.exact.coasted(state.shape, np.abs(state.estimate) + pushed)
        return self.advanced(state, u, self.law.moved(state.estimate, u), shape)

    def plan(self, state: Enclosure, steps: int) -> Matrix:
        return self.law.inputs_ahead(state.estimate, state.step, steps)

    def zoom_out(self, state: Enclosure) -> Enclosure:
        """(7)."""
        outline, learnt, zoom, Z = self.outline(state), state.learnt, self.zoom, state.covariance
        if self.adapt:
            zoom *= min(float(1 << min(learnt.overflows, 30)), _MOST_EXTRA_ZOOM)
            learnt = after_overflow(learnt, largest(outline.half_widths))
        # Only the diagonal survives: the error has left the set, perhaps by its thinnest axis.
        none = np.zeros(outline.S.shape)
        P = plus_diagonal(none, zoom * diagonal(outline.S) * len(none))
        if self.uses_kalman:
            Z = P / (3 * len(P))
        shape = self.exact.shape_of(P, none, 0)
        return self.coast(_enclosure(state.estimate, state.step, state.centre, shape, Z, learnt))

    def passed_over(self, state: Enclosure) -> Enclosure:
        """A suspect sample moves nothing. The box widens, so that a true one comes to count."""
        S = _WIDENING * state.shape.P
        shape = unplanned(radius_of(S), S, state.shape.D, 0)
        return _enclosure(
            state.estimate, state.step, state.centre, shape, state.covariance, state.learnt
        )

    def is_robust(self, state: Enclosure) -> bool:
        return self.is_uncertain or state.learnt.runs > 0

    def outline(self, state: Enclosure) -> Outline:
        S = state.shape.P if self.is_robust(state) else self.exact.matrix_of(state.shape)
        rounding = times(self.exact.rounding.output, size_of(state.estimate, S))
        return outline_of(self.C, S, self.v + state.learnt.noise + rounding)

    def loosened(self, state: Enclosure, u: Matrix) -> Shape:
        """The robust set, one step on."""
        S = self.robust.predicted(state.shape.P, state.centre, u, state.learnt)
        return unplanned(radius_of(S), S, state.shape.D, 0)

    def advanced(self, state: Enclosure, u: Matrix, estimate: Matrix, shape: Shape) -> Enclosure:
        """The state after a step under u, given its estimate and its set."""
        centre, learnt, Z = estimate, state.learnt, state.covariance
        if self.uses_kalman:
            centre = self.law.moved(state.centre, u)
            off = self.robust.mismatch(np.abs(state.estimate), u, learnt.share)
            off += learnt.actuator * times(np.abs(self.law.B), np.abs(u))
            Z = kalman_predict(self.law.A, Z, self.w_variance + off * off)
        return _enclosure(estimate, state.step + 1, centre, shape, Z, learnt)


@kernel
def _enclosure(
    estimate: Matrix, step: int, centre: Matrix, shape: Shape, Z: Matrix, learnt: Learnt
) -> Enclosure:
    bound = shape.radius if estimate is centre else shape.radius + largest(estimate - centre)
    return Enclosure(estimate, bound, step, centre, shape, Z, learnt)


@kernel
def _pulled_in(z: Matrix, centre: Matrix, P: Matrix) -> Matrix:
    """z, moved straight towards the centre until it is in the ellipsoid of P."""
    away = z - centre
    solved = solve_definite(plus_diagonal(P, DELTA * diagonal(P)), away.reshape(-1, 1))
    squared = total(away * solved.reshape(-1))
    if 0 <= squared <= 1:
        return z
    return centre + away / math.sqrt(squared) if squared > 1 else centre
