"""The paper's standard scheme: a Luenberger observer that is fed the held sample."""

import msgspec
import numpy as np

from ...base.arrays import Matrix, Vector
from ..held.scheme import ErrorDynamics, Held, HeldScheme, units_of
from ..linear.arithmetic import linear_map, norm, product
from ..linear.model import Model, with_likely_bounds
from ..linear.units import Units
from ..scheme import Design
from .keys import Keys


class Standard(HeldScheme):
    """u = K x̂ and x̂⁺ = A x̂ + B u + L (q − C x̂), without the last term after a loss."""

    def __init__(self, model: Model, design: Design) -> None:
        A, B, C = model.A, model.B, model.C
        keys = msgspec.convert(design.control, Keys)
        K, L = np.array(keys.K), np.array(keys.L)
        super().__init__(model, design, _error_dynamics(model, K, L, units_of(model, keys)))
        self._BK = product(B, K)
        self._observer = A + self._BK - product(L, C)
        self._feedback = linear_map(K)
        self._observe = linear_map(self._observer, L)
        self._move = linear_map(A, B)
        self._predict = linear_map(A + self._BK)

    def inputs(self, state: Held, measured: bool) -> Vector:
        return self._feedback(state.estimate)

    def hold(self, state: Held) -> Held:
        return self.advance(state, self._observe(state.estimate, state.q), True)

    def coast(self, state: Held) -> Held:
        return self.advance(state, self._predict(state.estimate), False)

    def coast_with(self, state: Held, u: Vector) -> Held:
        return self.advance(state, self._move(state.estimate, u), False)

    def motion(self) -> Matrix:
        n, p = self.model.states, self.model.outputs
        BK, observer = map(self.units.square, (self._BK, self._observer))
        return np.block(
            [
                [self.error.A, BK, np.zeros((n, p))],
                [np.zeros((n, n)), observer, self.error.L],
                [np.zeros((p, 2 * n)), np.eye(p)],
            ]
        )


def _error_dynamics(model: Model, K: Matrix, L: Matrix, units: Units) -> ErrorDynamics:
    scaled, K, L = units.model(model), units.columns(K), units.rows(L)
    A, B, C = scaled.A, scaled.B, scaled.C
    magnitude = 1 + norm(A) + norm(product(abs(B), abs(K))) + norm(product(abs(L), abs(C)))
    disturbance = with_likely_bounds(model).disturbance * units.spread
    return ErrorDynamics(A, L, disturbance, model.rounding * magnitude, model.rounding * norm(L))
