"""The paper's standard scheme: a Luenberger observer that is fed the held sample."""

import numpy as np

from ..arithmetic import Matrix, Vector, linear_map, norm, product
from ..model import Model
from ..settings import Table
from ..units import Units
from .base import Design
from .held import ErrorDynamics, Held, HeldScheme, units_of


class Standard(HeldScheme):
    """u = K x̂ and x̂⁺ = A x̂ + B u + L (q − C x̂), without the last term after a loss."""

    def __init__(self, model: Model, design: Design) -> None:
        A, B, C = model.A, model.B, model.C
        K, L = np.array(design.control["K"]), np.array(design.control["L"])
        super().__init__(model, design, _error_dynamics(model, K, L, units_of(model, design)))
        self._BK = product(B, K)
        self._observer = A + self._BK - product(L, C)
        self._feedback = linear_map(K)
        self._observe = linear_map(self._observer, L)
        self._predict = linear_map(A + self._BK)

    @classmethod
    def design(cls, model: Model, given: Table) -> Design:
        from ..design.standard import design_standard

        return design_standard(model, given)

    def inputs(self, state: Held, measured: bool) -> Vector:
        return self._feedback(state.estimate)

    def hold(self, state: Held) -> Held:
        return self._step(state, self._observe(state.estimate, state.q), True)

    def coast(self, state: Held) -> Held:
        return self._step(state, self._predict(state.estimate), False)

    def _motion(self) -> Matrix:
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
    disturbance = model.disturbance * units.spread
    return ErrorDynamics(A, L, disturbance, model.rounding * magnitude, model.rounding * norm(L))
