"""How the covariance of an estimate's error spreads while no sample comes. For design only."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix


class Spread(NamedTuple):
    """The map Z ↦ A Z Aᵀ + W, over one step or over many."""

    A: Matrix
    W: Matrix

    def of(self, Z: Matrix) -> Matrix:
        moved = self.A @ Z @ self.A.T + self.W
        symmetric: Matrix = (moved + moved.T) / 2
        return symmetric

    def after(self, first: "Spread") -> "Spread":
        return Spread(self.A @ first.A, self.of(first.W))


def spread_over(step: Spread, steps: int) -> Spread:
    """Return the map over this many steps, by repeated squaring."""
    if steps == 0:
        return Spread(np.eye(len(step.A)), np.zeros(step.W.shape))
    half = spread_over(step, steps // 2)
    both_halves = half.after(half)
    return step.after(both_halves) if steps % 2 else both_halves
