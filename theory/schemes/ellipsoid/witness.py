"""Checks the ellipsoid scheme's witness for every length of gap. It trusts nothing in it.

How it works. A *gap* is the number of steps k from one delivered sample to the next, and F_k takes
the set after the first to the set after the second. Gaps are sorted by length into a few classes
c(k). A *witness* gives a reference set P̄_j for each class, two rates and a horizon K. It claims,
for every j (the numbers are those of docs/ellipsoid.md):

    (10)  F_k(P̄_j) ⪯ t_k² P̄_c(k)     for each k up to K + k₀
    (11)  T_K(P̄_j) ⪯ ω_a^2K P̄_j      for the set T_K that K steps with no sample leave

Here t_k is the growth that the rates allow over k steps, and k₀ ≥ τ_max lies in the last class.
F_k is monotone and homogeneous, so (11) carries (10) from a gap of k > k₀ to one of K + k, and so
to all. That leaves finitely many matrix inequalities, and this module tests each of them.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Any, Final, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from ....base.arrays import Matrix, as_matrix
from ....base.errors import InputError
from ....base.settings import Fraction
from ...linear.arithmetic import EPSILON
from .gaps import FilterParameters, factor, inverse, row_lengths, spectral_norm

MAX_HORIZON: Final = 20_000
MAX_CLASSES: Final = 64

# Each inequality must hold with this much to spare, which covers the rounding of its comparison.
MARGIN: Final = 1e-5
_MOST_ELONGATED: Final = 1e7
_CHUNK: Final = 128
# No run has more steps. And growth by e^400 takes the lowest floor past the bound's limit.
_MOST_STEPS: Final = 1e8
_MOST_LOG_GROWTH: Final = 400.0

_Gap = Annotated[int, Meta(ge=1, le=MAX_HORIZON)]


class Witness(Struct, frozen=True):
    omega_1: Fraction
    omega_a: Annotated[float, Meta(ge=1)]
    horizon: _Gap  # K
    gaps: Annotated[list[_Gap], Meta(min_length=1, max_length=MAX_CLASSES)]  # each class's shortest
    P: list[Any]  # P̄ for each class


class WitnessError(InputError):
    """A witness is well formed, but one of its inequalities does not hold."""


class Gaps(NamedTuple):
    """Some consecutive lengths of gap. Each array is indexed by k and by j."""

    k: Any
    G: Matrix  # a factor of the predicted P + kD/μ, divided by ω_a^k
    M: Matrix  # the gain at the sample that ends the gap
    whiten: Matrix  # the inverse of a factor of P̄_c(k)
    log_ratios: Matrix  # log r for the least r with F_k(P̄_j) ⪯ r² P̄_c(k), rounded up


def checked_gaps(loop: FilterParameters, witness: Witness) -> Iterator[Gaps]:
    """Every gap from 0 to K + k₀. Raises an InputError at the first claim that does not hold."""
    W, K = factors(witness, loop.model.states), whole_horizon(loop, witness.horizon)
    log_omega_1, log_omega_a = np.log(witness.omega_1), np.log(witness.omega_a)
    count = K + tail_start(loop, witness.gaps) + 1
    for gaps, tails in _gap_chunks(loop, W, witness.gaps, witness.omega_a, count):
        excess = gaps.log_ratios - loop.log_target(gaps.k[:, None], log_omega_1, log_omega_a)
        failing = ~(excess + MARGIN <= 0).all(axis=1) & (gaps.k > 0)
        if failing.any():
            gap = gaps.k[failing.argmax()]
            raise WitnessError(f"over a gap of {gap} steps the set can grow more than it claims")
        if K in gaps.k and not log_excess(W, tails[K - gaps.k[0]]) + MARGIN <= 0:
            raise WitnessError(f"it does not cover the gaps beyond {K} steps: ‖A^K‖ exceeds ω_a^K")
        yield gaps


def log_ratios(
    loop: FilterParameters, W: Matrix, shortest: list[int], omega_a: float, count: int
) -> Matrix:
    """``Gaps.log_ratios`` for k = 1 … count − 1."""
    chunks = [gaps.log_ratios for gaps, _ in _gap_chunks(loop, W, shortest, omega_a, count)]
    return np.concatenate(chunks)[1:]


def predicted_factors(sets: Matrix, k: Any, longest: float) -> Matrix:
    """``Gaps.G``, from the items of ``predictions`` for these k."""
    return factor(sets[:, 0] + (k / longest)[:, None, None, None] * sets[:, 1])


def log_excess(W: Matrix, sets: Matrix) -> float:
    """log r for the least r with T_K(P̄_j) ⪯ r² ω_a^2K P̄_j, from an item of ``predictions``."""
    if not np.isfinite(sets).all():
        return np.inf
    return float(np.log(spectral_norm(inverse(W) @ factor(sets.sum(axis=0))).max()))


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


def whole_horizon(loop: FilterParameters, horizon: int) -> int:
    """The first multiple of the horizon that outlasts every wait, as the tail's proof needs."""
    return horizon * -(-loop.tau_max // horizon)


def tail_start(loop: FilterParameters, shortest: list[int]) -> int:
    """k₀: every longer gap is in the last class, and each of its further steps is a loss."""
    return max(loop.tau_max, shortest[-1])


def longest_gap(loop: FilterParameters, omega_a: float) -> float:
    """k̄: no run reaches a longer gap while the certificate's envelope is still finite."""
    growth = max(float(np.log(omega_a)), _MOST_LOG_GROWTH / _MOST_STEPS)
    return loop.tau_max + _MOST_LOG_GROWTH / growth


def class_of(gaps: Any, shortest: list[int]) -> Any:
    return np.searchsorted(shortest, gaps, side="right") - 1


def _gap_chunks(
    loop: FilterParameters, W: Matrix, shortest: list[int], omega_a: float, count: int
) -> Iterator[tuple[Gaps, Matrix]]:
    """The gaps 0 … count − 1, a chunk at a time, each with its items of ``predictions``."""
    longest, whiten = longest_gap(loop, omega_a), inverse(W)
    predictions = loop.predictions(W @ np.swapaxes(W, 1, 2), omega_a, longest)
    for first in range(0, count, _CHUNK):
        k = np.arange(first, min(first + _CHUNK, count))
        with np.errstate(all="ignore"):
            sets = np.array(list(islice(predictions, len(k))))
        if not np.abs(sets).max() < 1e200:
            raise WitnessError(f"within {k[-1]} steps the set grows far faster than it claims")
        G = predicted_factors(sets, k, longest)
        after, M = loop.correct_guarded(G)
        # A sample at step 0 follows no gap, and leaves the set in the class that it began in.
        target = np.where((k > 0)[:, None, None, None], whiten[class_of(k, shortest), None], whiten)
        # The correction subtracts nearly equal terms, so its error scales with the set before it.
        doubt = np.linalg.norm(np.abs(target) @ row_lengths(G), axis=(-2, -1))
        ratios = spectral_norm(target @ after) + 8 * loop.model.states * EPSILON * doubt
        yield Gaps(k, G, M, target, np.log(ratios) + k[:, None] * np.log(omega_a)), sets
