"""How the set moves if the plant is not its model: equations (13) to (15). Here S is P itself."""

import math
from typing import Final, NamedTuple

import numpy as np

from ....base.arrays import Matrix, plain_array
from ....base.kernels import kernel
from ...linear.arithmetic import (
    diagonal,
    joined,
    largest,
    plus_diagonal,
    product,
    scale_columns,
    times,
    total,
)
from ...linear.model import Model
from .learning import Learnt
from .rounding import Rounding
from .sets import DELTA, OutputSet, corrected, guarded, size_of

_LAMBDAS: Final = (0.5, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4)
# Overflows cannot tell noise from disturbance, so a step's w gets this part of the learnt noise.
_DISTURBANCE_IN_NOISE: Final = 0.05


@kernel
class UncertainSets(NamedTuple):
    A: Matrix
    B: Matrix
    w: Matrix  # w̄, for each state
    uncertainty: Matrix  # [G_A G_B], as stated
    sensitivity: Matrix  # the same, for each unit of a learnt share
    weights: Matrix  # ω, which makes the states' units comparable
    unit_disturbance: Matrix  # a w that moves the outputs by at most 1
    rounding: Rounding

    def predicted(self, S: Matrix, centre: Matrix, u: Matrix, learnt: Learnt) -> Matrix:
        """Return S one step on."""
        size = size_of(centre, S)
        w = self.w + times(self.rounding.step, size) + self.mismatch(size, u, learnt.model_error)
        w += _DISTURBANCE_IN_NOISE * learnt.noise * self.unit_disturbance
        X = guarded(self.A, S, self.rounding.guard)
        if learnt.actuator > 0:
            # An input that went missing is an error along B. A box would blame other states too.
            missed = scale_columns(self.B, learnt.actuator * math.sqrt(len(u)) * u)
            X = self.summed(X, product(missed, missed.T))
        around_w = plus_diagonal(np.zeros(S.shape), total(self.weights * w) * w / self.weights)
        S = self.summed(X, around_w)
        return plus_diagonal(S, DELTA * diagonal(S))

    def mismatch(self, size: Matrix, u: Matrix, share: float) -> Matrix:
        """Return a bound on each entry of ΔA x + ΔB u, where ``size`` bounds |x|: equation 13."""
        both = joined(size, np.abs(u))
        bound: Matrix = times(self.uncertainty, both) + share * times(self.sensitivity, both)
        return bound

    def summed(self, X: Matrix, Y: Matrix) -> Matrix:
        """Return an ellipsoid that holds every sum of a point of X's and one of Y's (14)."""
        a = self.extent(X)
        b = self.extent(Y)
        if a == 0 or b == 0:
            return X + Y
        return X * ((a + b) / a) + Y * ((a + b) / b)

    def extent(self, X: Matrix) -> float:
        """Return the root of the weighted trace."""
        return math.sqrt(total(self.weights * self.weights * diagonal(X)))

    def best_correction(
        self, C: Matrix, output_set: OutputSet, levels: int
    ) -> tuple[Matrix, Matrix]:
        """Return the gain and the P of the λ that leaves the least extent: equation 15."""
        M, P = corrected(C, output_set, levels, _LAMBDAS[0], self.rounding.guard)
        for lambda_ in _LAMBDAS[1:]:
            other_M, other_P = corrected(C, output_set, levels, lambda_, self.rounding.guard)
            if not self.extent(other_P) < self.extent(P):
                break
            M = other_M
            P = other_P
        return M, P


def uncertain_sets(model: Model, w: Matrix, scale: Matrix, rounding: Rounding) -> UncertainSets:
    zeros = np.zeros((model.states, model.states + model.inputs))
    return UncertainSets(
        A=plain_array(model.A),
        B=plain_array(model.B),
        w=w,
        uncertainty=zeros if model.uncertainty is None else plain_array(model.uncertainty),
        sensitivity=zeros if model.sensitivity is None else plain_array(model.sensitivity),
        weights=1 / scale,
        unit_disturbance=scale / largest(times(np.abs(model.C), scale)),
        rounding=rounding,
    )
