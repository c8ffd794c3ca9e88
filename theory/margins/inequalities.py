"""Lyapunov inequalities, and the checker that every proof must pass. It uses no solver.

How it works. A proof has several functions V = zᵀPz, and a list of steps over which one of them
must fall to another. The checker forms each step's matrix afresh, bounds the rounding in that, and
asks that its least eigenvalue exceed the bound. Equations are those of docs/margin.md.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...base.arrays import Matrix
from ..linear.arithmetic import EPSILON

Weights: TypeAlias = Mapping[int, float]
"""A mean of the proof's matrices P, by their numbers."""


class Uncertainty(NamedTuple):
    """A term G w in the step, of which it is known only that |w| ≤ Γ |H z|, entry by entry."""

    G: Matrix
    H: Matrix
    Gamma: Matrix

    def normalised(self) -> "Uncertainty":
        """The same, with each w and each row of H of size about 1. Powers of two keep it exact."""
        columns = _power_of_two(np.abs(self.H).max(axis=1))
        is_read = self.H.any(axis=1) & self.Gamma.any(axis=0)
        Gamma = (self.Gamma * columns)[:, is_read]
        is_moved, rows = Gamma.any(axis=1), _power_of_two(Gamma.sum(axis=1))
        H = (self.H / columns[:, None])[is_read]
        return Uncertainty((self.G * rows)[:, is_moved], H, (Gamma / rows[:, None])[is_moved])


class Decrease(NamedTuple):
    """The claim V_after(F z + G w) < rate² V_before(z), for every z ≠ 0."""

    before: Weights
    after: Weights
    F: Matrix  # or a stack of them, if there is no uncertainty
    rate: float = 1.0
    uncertainty: Uncertainty | None = None
    error: Any = 0.0  # bounds the 2-norm by which each F may be off through earlier rounding


class Witness(NamedTuple):
    P: Matrix  # a stack
    multipliers: list[Matrix]  # for each claim with an uncertainty, [t m] with a row for each w


def mean_of(matrices: Any, weights: Weights) -> Any:
    return sum(weight * matrices[number] for number, weight in weights.items())


def is_proof(claims: Sequence[Decrease], witness: Witness) -> bool:
    """Whether every P is positive definite, and every claim holds."""
    P = witness.P
    if not (np.isfinite(P).all() and np.array_equal(P, P.swapaxes(-1, -2))):
        return False
    if not (_least_eigenvalue(P, np.zeros(P.shape), P.diagonal(axis1=1, axis2=2)) > 0).all():
        return False
    return all((slack > 0).all() for slack in slacks(claims, witness))


def slacks(claims: Sequence[Decrease], witness: Witness) -> list[Matrix]:
    """For each claim and each of its F, a number that is positive only if the claim holds."""
    multipliers = iter(witness.multipliers)
    with np.errstate(all="ignore"):
        return [
            _slack(claim, witness.P, next(multipliers) if claim.uncertainty else None)
            for claim in claims
        ]


def _slack(claim: Decrease, P: Matrix, multipliers: Matrix | None) -> Matrix:
    """Equation 1."""
    n = P.shape[1]
    F, error = claim.F.reshape(-1, n, n), np.reshape(claim.error, (-1, 1, 1))
    allowed = claim.rate**2 * mean_of(P, claim.before)
    allowed_size, scale = claim.rate**2 * mean_of(np.abs(P), claim.before), allowed.diagonal()
    if claim.uncertainty and multipliers is not None:
        G, H, Gamma = claim.uncertainty
        t, m = multipliers[:, 0], _within_cone(multipliers, Gamma).sum(axis=0)
        allowed = _beside(allowed - (H.T * m) @ H, t)
        allowed_size = _beside(allowed_size + np.abs(H.T * m) @ np.abs(H), t)
        F, scale = np.hstack([claim.F, G])[None], np.concatenate([scale, t])
    after, after_size = mean_of(P, claim.after), mean_of(np.abs(P), claim.after)
    # Each entry comes of fewer than 8 n + 100 operations in a row, those that made F among them.
    sizes = allowed_size + np.abs(F).swapaxes(-1, -2) @ after_size @ np.abs(F)
    rounding = (8 * len(scale) + 100) * EPSILON * sizes
    pull = np.linalg.norm(after @ F, axis=1, keepdims=True)
    rounding += error * (pull + pull.swapaxes(-1, -2)) + error**2 * np.linalg.norm(after)
    return _least_eigenvalue(allowed - F.swapaxes(-1, -2) @ after @ F, rounding, scale[None])


def _within_cone(multipliers: Matrix, Gamma: Matrix) -> Matrix:
    """m, raised as far as it takes for Σⱼ Γᵢⱼ² tᵢ/mᵢⱼ ≤ 1. A solver leaves that a little off."""
    t = multipliers[:, :1]
    m = np.maximum(multipliers[:, 1:], 1e-9 * t * Gamma**2 + 1e-300)
    raised: Matrix = m * np.maximum(1, (Gamma**2 * t / m).sum(axis=1, keepdims=True)) * (1 + 1e-12)
    return raised


def _least_eigenvalue(stack: Matrix, rounding: Matrix, scale: Matrix) -> Matrix:
    """Of each matrix over √(scale scaleᵀ), less all that rounding may have added to it."""
    if not (scale > 0).all():
        return np.full(len(stack), -np.inf)
    units = np.sqrt(scale[:, :, None] * scale[:, None, :])
    is_finite: Any = np.isfinite(stack / units + rounding / units).all(axis=(1, 2))
    scaled = np.where(is_finite[:, None, None], stack / units, 0.0)
    of_eigensolver = 10 * stack.shape[1] ** 2 * EPSILON * np.linalg.norm(scaled, axis=(1, 2))
    doubt = np.linalg.norm(rounding / units, axis=(1, 2)) + of_eigensolver
    return np.where(is_finite, np.linalg.eigvalsh(scaled)[:, 0] - doubt, -np.inf)


def _beside(matrix: Matrix, diagonal: Matrix) -> Matrix:
    zeros = np.zeros((len(matrix), len(diagonal)))
    return np.block([[matrix, zeros], [zeros.T, np.diag(diagonal)]])


def _power_of_two(sizes: Matrix) -> Matrix:
    return np.ldexp(1.0, np.frexp(sizes)[1])
