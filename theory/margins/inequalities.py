"""Lyapunov inequalities, and the checker that every proof must pass. It uses no solver.

How it works. A proof has several functions V = zᵀPz, and a list of steps over which one of them
must fall to another. The checker forms each step's matrix afresh, bounds the rounding in that, and
asks that its least eigenvalue exceed the bound. The manual's page on the margin's proofs has the
inequality under uncertainty.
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
        """Return the same, with each w and each row of H of size about 1, and none that is idle.

        The scales are powers of two, so nothing is rounded.
        """
        row_sizes = _power_of_two(np.abs(self.H).max(axis=1))
        is_read = self.H.any(axis=1) & self.Gamma.any(axis=0)
        H = (self.H / row_sizes[:, None])[is_read]
        Gamma = (self.Gamma * row_sizes)[:, is_read]
        is_moved = Gamma.any(axis=1)
        w_sizes = _power_of_two(Gamma.sum(axis=1))
        G = (self.G * w_sizes)[:, is_moved]
        return Uncertainty(G, H, (Gamma / w_sizes[:, None])[is_moved])


class Decrease(NamedTuple):
    """The claim V_after(F z + G w) + zᵀ ``added`` z < rate² V_before(z), for every z ≠ 0."""

    before: Weights
    after: Weights
    F: Matrix  # or a stack of them, if there is no uncertainty
    rate: float = 1.0
    uncertainty: Uncertainty | None = None
    error: Matrix | float = 0.0  # bounds the 2-norm by which each F is off through earlier rounding
    added: Matrix | None = None  # one for each F, if there is no uncertainty


class Witness(NamedTuple):
    """The numbers that make a list of claims true."""

    P: Matrix  # a stack
    multipliers: list[Matrix]  # for each claim with an uncertainty, [t m] with a row for each w


def mean_of(matrices: Any, weights: Weights) -> Any:
    """Return the weighted sum of some matrices, be they NumPy's or CVXPY's."""
    return sum(weight * matrices[number] for number, weight in weights.items())


def is_proof(claims: Sequence[Decrease], witness: Witness) -> bool:
    """Return whether every P is positive definite, and every claim holds."""
    P = witness.P
    if not (np.isfinite(P).all() and np.array_equal(P, _transposed(P))):
        return False
    diagonals = P.diagonal(axis1=1, axis2=2)
    if not (_least_eigenvalues(P, np.zeros(P.shape), diagonals) > 0).all():
        return False
    multipliers = iter(witness.multipliers)
    with np.errstate(all="ignore"):
        for claim in claims:
            own_multipliers = next(multipliers) if claim.uncertainty else None
            if not (_slacks(claim, P, own_multipliers) > 0).all():
                return False
    return True


def _slacks(claim: Decrease, P: Matrix, multipliers: Matrix | None) -> Matrix:
    """Return a number for each F of the claim, which is positive only if the claim holds for it.

    Beside each matrix goes its "size": the same sum with every term taken as positive. The
    rounding of an entry is at most a small share of its size.
    """
    n = P.shape[1]
    F = claim.F.reshape(-1, n, n)
    allowed = claim.rate**2 * mean_of(P, claim.before)
    allowed_size = claim.rate**2 * mean_of(np.abs(P), claim.before)
    scale = allowed.diagonal()
    if claim.added is not None:
        allowed = allowed - claim.added
        allowed_size = allowed_size + np.abs(claim.added)
    if claim.uncertainty and multipliers is not None:
        G, H, Gamma = claim.uncertainty
        t = multipliers[:, 0]
        m = _within_cone(multipliers, Gamma).sum(axis=0)
        allowed = _beside(allowed - (H.T * m) @ H, t)
        allowed_size = _beside(allowed_size + np.abs(H.T * m) @ np.abs(H), t)
        F = np.hstack([claim.F, G])[None]
        scale = np.concatenate([scale, t])
    after = mean_of(P, claim.after)
    after_size = mean_of(np.abs(P), claim.after)

    # Each entry comes of fewer than 8 n + 100 operations in a row, those that made F among them.
    sizes = allowed_size + _transposed(np.abs(F)) @ after_size @ np.abs(F)
    rounding = (8 * len(scale) + 100) * EPSILON * sizes
    # An error E in F adds EᵀPF + FᵀPE + EᵀPE.
    error = np.reshape(claim.error, (-1, 1, 1))
    column_norms = np.linalg.norm(after @ F, axis=1, keepdims=True)
    rounding += error * (column_norms + _transposed(column_norms))
    rounding += error**2 * np.linalg.norm(after)
    return _least_eigenvalues(allowed - _transposed(F) @ after @ F, rounding, scale[None])


def _within_cone(multipliers: Matrix, Gamma: Matrix) -> Matrix:
    """Return m, raised until Σⱼ Γᵢⱼ² tᵢ/mᵢⱼ ≤ 1. A solver leaves that a little off."""
    t = multipliers[:, :1]
    m = np.maximum(multipliers[:, 1:], 1e-9 * t * Gamma**2 + 1e-300)
    sums = (Gamma**2 * t / m).sum(axis=1, keepdims=True)
    raised: Matrix = m * np.maximum(1, sums) * (1 + 1e-12)
    return raised


def _least_eigenvalues(stack: Matrix, rounding: Matrix, scale: Matrix) -> Matrix:
    """Return each matrix's least eigenvalue, less all that rounding may have added to it.

    Each is first divided by √(scale scaleᵀ), which keeps the sign and evens out the digits.
    """
    if not (scale > 0).all():
        return np.full(len(stack), -np.inf)
    units = np.sqrt(scale[:, :, None] * scale[:, None, :])
    is_finite: Any = np.isfinite(stack / units + rounding / units).all(axis=(1, 2))
    scaled = np.where(is_finite[:, None, None], stack / units, 0.0)
    of_eigensolver = 10 * stack.shape[1] ** 2 * EPSILON * np.linalg.norm(scaled, axis=(1, 2))
    doubt = np.linalg.norm(rounding / units, axis=(1, 2)) + of_eigensolver
    return np.where(is_finite, np.linalg.eigvalsh(scaled)[:, 0] - doubt, -np.inf)


def _transposed(stack: Matrix) -> Matrix:
    return stack.swapaxes(-1, -2)


def _beside(matrix: Matrix, diagonal: Matrix) -> Matrix:
    """Return the block-diagonal matrix of these two."""
    zeros = np.zeros((len(matrix), len(diagonal)))
    return np.block([[matrix, zeros], [zeros.T, np.diag(diagonal)]])


def _power_of_two(sizes: Matrix) -> Matrix:
    _, exponents = np.frexp(sizes)
    return np.ldexp(1.0, exponents)
