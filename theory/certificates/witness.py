"""Checks the ellipsoid scheme's witness for every length of gap. It trusts nothing in it.

With c(k) the class of a gap of k steps, a witness claims F_k(P̄_j) ⪯ t_k² P̄_c(k) for every j and
for k ≤ K + k₀, and A^K P̄_j A^Kᵀ ⪯ ω_a^2K P̄_j. Here k₀ ≥ τ_max lies in the last class. F_k is
monotone and homogeneous, so the second claim carries the first from a gap of k > k₀ to one of
K + k, and so to all (docs/ellipsoid.md).
"""

from typing import Annotated, Any, Final

import numpy as np
from msgspec import Meta, Struct

from ..arithmetic import EPSILON, Matrix
from ..errors import InputError
from ..settings import Fraction, as_matrix
from .gaps import Filter, inverse, row_lengths, stretch

MAX_HORIZON: Final = 20_000
MAX_CLASSES: Final = 64

# Each inequality must hold with this much to spare, which covers the checker's own rounding.
MARGIN: Final = 1e-5
_MOST_ELONGATED: Final = 1e7
_CHUNK: Final = 256

_Gap = Annotated[int, Meta(ge=1, le=MAX_HORIZON)]


class Witness(Struct, frozen=True):
    omega_1: Fraction
    omega_a: Annotated[float, Meta(ge=1)]
    horizon: _Gap  # K
    gaps: Annotated[list[_Gap], Meta(min_length=1, max_length=MAX_CLASSES)]  # each class's shortest
    P: list[Any]  # P̄ for each class


def check(loop: Filter, witness: Witness) -> None:
    """Raise an InputError that names an inequality which does not hold."""
    W, K = factors(witness, len(loop.A)), witness.horizon
    log_omega_1, log_omega_a = np.log(witness.omega_1), np.log(witness.omega_a)
    powers, log_scales = loop.powers(K + tail_start(loop, witness.gaps))

    tail = np.log(stretch(inverse(W) @ powers[K] @ W)) + log_scales[K]
    if not tail.max() + MARGIN <= K * log_omega_a:
        raise InputError(f"it does not cover the gaps beyond {K} steps: ‖A^K‖ exceeds ω_a^K")

    gaps = np.arange(1.0, len(powers))
    ratios = log_ratios(loop, W, witness.gaps, powers, log_scales)
    excess = ratios - loop.log_target(gaps[:, None], log_omega_1, log_omega_a)
    if not (excess + MARGIN <= 0).all():
        gap = int(np.argmax(~(excess + MARGIN <= 0).all(axis=1))) + 1
        raise InputError(f"over a gap of {gap} steps the set can grow more than it claims")


def factors(witness: Witness, states: int) -> Matrix:
    """The Cholesky factor of each P̄, once the witness is seen to be well formed."""
    gaps = witness.gaps
    if gaps[0] != 1 or gaps != sorted(set(gaps)) or len(gaps) != len(witness.P):
        raise InputError("gaps must rise from 1, with one matrix in P for each")
    P = np.array([as_matrix("P", P, (states, states), "states × states") for P in witness.P])
    try:
        W: Matrix = np.linalg.cholesky(P).astype(float)
    except np.linalg.LinAlgError:
        raise InputError("a matrix in P is not positive definite") from None
    if (np.swapaxes(P, 1, 2) != P).any():
        raise InputError("a matrix in P is not symmetric")
    if not np.linalg.cond(W / row_lengths(W)).max() <= _MOST_ELONGATED:
        raise InputError("a matrix in P is too close to singular to be checked")
    return W


def tail_start(loop: Filter, shortest: list[int]) -> int:
    """k₀: every longer gap is in the last class, and each of its further steps is a loss."""
    return max(loop.tau_max, shortest[-1])


def class_of(gaps: Any, shortest: list[int]) -> Any:
    return np.searchsorted(shortest, gaps, side="right") - 1


def log_ratios(
    loop: Filter, W: Matrix, shortest: list[int], powers: Matrix, log_scales: Matrix
) -> Matrix:
    """Row k − 1, column j: log r for the least r with F_k(P̄_j) ⪯ r² P̄_c(k), rounded up."""
    whiten, rows = inverse(W), []
    for first in range(1, len(powers), _CHUNK):
        gaps = np.arange(first, min(first + _CHUNK, len(powers)))
        predicted, target = powers[gaps, None] @ W, whiten[class_of(gaps, shortest), None]
        after, _ = loop.correct(predicted)
        # The correction subtracts nearly equal terms, so its error scales with the set before it.
        doubt = np.linalg.norm(np.abs(target) @ row_lengths(predicted), axis=(-2, -1))
        ratios = stretch(target @ after) + 8 * len(loop.A) * EPSILON * doubt
        rows.append(np.log(ratios) + log_scales[gaps, None])
    return np.concatenate(rows)
