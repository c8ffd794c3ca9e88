"""How the set moves if the plant is its model: equations 1 and 2 of docs/theory/ellipsoid.md.

A sample fixes the set's radius for the next τ_max steps, so a step that the trigger skips needs no
matrix product. The matrices catch up at the next sample or loss.
"""

import math
from typing import NamedTuple

import numpy as np

from ....base.arrays import Matrix, plain_array
from ....base.kernels import kernel
from ...linear.arithmetic import (
    diagonal,
    largest,
    plus_diagonal,
    powers,
    product,
    row_sums,
    scale_columns,
    times,
)
from ...linear.model import Model
from .rounding import Rounding
from .sets import DELTA, ErrorSet, error_set, guarded, radius_of, size_of


@kernel
class ExactSets(NamedTuple):
    A: Matrix
    w: Matrix  # w̄, for each state
    mu: float
    rounding: Rounding
    padding: Matrix  # (1 + μ), and (1 + δ) more on the diagonal
    powers: Matrix  # I, A, … A^τ_max, one below another
    reach: Matrix  # I, A, … A^(τ_max − 1), side by side
    spreads: Matrix  # row (k, i) takes the weights to the kD/μ part of Sᵢᵢ after k steps
    power_guard: float

    def matrix_of(self, shape: ErrorSet) -> Matrix:
        """Return the matrix S of the set at this step: equation 2."""
        P, D = self.current_matrices(shape)
        return self.padded(P, D, shape.age)

    def padded(self, P: Matrix, D: Matrix, age: int) -> Matrix:
        S: Matrix = (P + (age / self.mu) * D) * self.padding
        return S

    def shape_of(self, P: Matrix, D: Matrix, age: int) -> ErrorSet:
        return error_set(radius_of(self.padded(P, D, age)), P, D, age)

    def with_radii_ahead(self, P: Matrix, size: Matrix) -> ErrorSet:
        """Return the set just after a sample, with its radius at each step of the longest wait.

        ``size`` bounds |x| at the sample.
        """
        n = len(P)
        w = self.w + times(self.rounding.waiting, size)
        weights = n * w * w
        # Row (k, i) of each of these adds up to its part of Sᵢᵢ after k steps.
        later_powers = self.powers[n:]
        of_P = product(later_powers, P) * later_powers
        of_guard = scale_columns(later_powers * later_powers * self.power_guard, diagonal(P))
        of_D = scale_columns(self.spreads, weights)
        diagonals = row_sums(of_P + of_guard + of_D)
        radii = np.empty(len(later_powers) // n)
        for k in range(len(radii)):
            radii[k] = math.sqrt(largest(diagonals[k * n : (k + 1) * n]) * self.padding[0, 0])
        return ErrorSet(radius_of(P), P, P, 0, radii, weights)  # D is not read during a wait

    def held(self, shape: ErrorSet) -> ErrorSet:
        """Return the set after a step of a wait, whose radius is already known."""
        radius = shape.radii[shape.age]
        return ErrorSet(radius, shape.P, shape.D, shape.age + 1, shape.radii, shape.weights)

    def coasted(self, shape: ErrorSet, estimate: Matrix) -> ErrorSet:
        """Return the set after a step with no sample in force: equation 1."""
        P, D = self.current_matrices(shape)
        guard = self.rounding.guard
        size = size_of(estimate, self.padded(P, D, shape.age))
        w = self.w + times(self.rounding.step, size)
        D = plus_diagonal(guarded(self.A, D, guard), len(P) * w * w)
        return self.shape_of(guarded(self.A, P, guard), D, shape.age + 1)

    def current_matrices(self, shape: ErrorSet) -> tuple[Matrix, Matrix]:
        """Return P and D at this step. If a sample is held, they must catch up first."""
        if not len(shape.radii):
            return shape.P, shape.D
        n = len(shape.P)
        k = shape.age
        reach = self.reach[:, : k * n].copy()
        weights = np.empty(k * n)
        for column in range(k * n):
            weights[column] = shape.weights[column % n]
        D = product(scale_columns(reach, weights), reach.T)
        return guarded(self.powers[k * n : (k + 1) * n], shape.P, self.rounding.guard), D


def exact_sets(model: Model, w: Matrix, mu: float, rounding: Rounding, tau_max: int) -> ExactSets:
    powers_of_A = powers(model.A, tau_max)
    summed_squares = np.add.accumulate(np.square(powers_of_A[:-1]))
    spreads = [k / mu * rows for k, rows in enumerate(summed_squares, start=1)]
    return ExactSets(
        A=plain_array(model.A),
        w=w,
        mu=mu,
        rounding=rounding,
        padding=(1 + mu) * (1 + DELTA * np.eye(model.states)),
        powers=plain_array(np.vstack(powers_of_A)),
        reach=plain_array(np.hstack(powers_of_A[:-1])),
        spreads=plain_array(np.vstack(spreads)),
        power_guard=8 * model.rounding,
    )
