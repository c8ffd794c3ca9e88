"""The paper's standard scheme: a Luenberger observer that is fed the held sample."""

from typing import ClassVar, NamedTuple

import msgspec
import numpy as np

from ....base.arrays import Matrix, Vector
from ....base.kernels import small_kernel
from ...linear.arithmetic import norm, product
from ...linear.maps import LinearMap
from ...linear.model import Model, with_likely_bounds
from ...linear.units import Units
from ...scheme import Design, State
from ..observer.rules import ObserverRules, ObserverState
from ..observer.scheme import ErrorDynamics, ObserverScheme, units_of
from .keys import Keys


@small_kernel
class _Gains(NamedTuple):
    feedback: LinearMap  # K
    observer: LinearMap  # [A + BK − LC, L]
    predict: LinearMap  # A + BK
    move: LinearMap  # [A, B]


@small_kernel
class StandardRules(ObserverRules[_Gains]):
    """u = K x̂ and x̂⁺ = A x̂ + B u + L (q − C x̂), without the last term after a loss."""

    def inputs(self, state: ObserverState, measured: bool) -> Vector:
        return self.gains.feedback.of(state.estimate)

    def hold(self, state: ObserverState) -> ObserverState:
        return self.advance(state, self.gains.observer.of_both(state.estimate, state.q), True)

    def coast(self, state: ObserverState) -> ObserverState:
        return self.advance(state, self.gains.predict.of(state.estimate), False)

    def coast_with(self, state: ObserverState, u: Vector) -> ObserverState:
        return self.advance(state, self.gains.move.of_both(state.estimate, u), False)


class StandardObserver(ObserverScheme[State]):
    """The observer that the standard and the periodic scheme share."""

    def __init__(self, model: Model, design: Design) -> None:
        keys = msgspec.convert(design.control, Keys)
        self._K = np.array(keys.K)
        self._L = np.array(keys.L)
        error = _error_dynamics(model, self._K, self._L, units_of(model, keys))
        super().__init__(model, design, error)
        self._BK = product(model.B, self._K)
        self._observer = model.A + self._BK - product(self._L, model.C)

    def standard_rules(self) -> StandardRules:
        A, B = self.model.A, self.model.B
        gains = _Gains(
            feedback=LinearMap(self._K),
            observer=LinearMap(self._observer, self._L),
            predict=LinearMap(A + self._BK),
            move=LinearMap(A, B),
        )
        return self.rules_with(StandardRules, gains)

    def motion(self) -> Matrix:
        n = self.model.states
        p = self.model.outputs
        BK = self.units.square(self._BK)
        observer = self.units.square(self._observer)
        return np.block(
            [
                [self.error.A, BK, np.zeros((n, p))],
                [np.zeros((n, n)), observer, self.error.L],
                [np.zeros((p, 2 * n)), np.eye(p)],
            ]
        )


class Standard(StandardObserver[ObserverState]):
    keys: ClassVar[type[Keys]] = Keys

    def make_rules(self) -> StandardRules:
        return self.standard_rules()

    def start(self) -> ObserverState:
        return self.first_state()


def _error_dynamics(model: Model, K: Matrix, L: Matrix, units: Units) -> ErrorDynamics:
    """Return how the error moves, in ``units``. The gains are given in the user's."""
    K = units.columns(K)
    L = units.rows(L)
    scaled = units.model(model)
    A, B, C = scaled.A, scaled.B, scaled.C
    magnitude = 1 + norm(A) + norm(product(abs(B), abs(K))) + norm(product(abs(L), abs(C)))
    disturbance = with_likely_bounds(model).disturbance * units.spread
    return ErrorDynamics(A, L, disturbance, model.rounding * magnitude, model.rounding * norm(L))
