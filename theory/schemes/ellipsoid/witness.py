"""Checks the ellipsoid scheme's witness for every length of gap. It trusts nothing in it.

How it works. A *gap* is the number of steps k from one delivered sample to the next, and F_k takes
the set after the first to the set after the second. Gaps are sorted by length into a few classes
c(k). A *witness* gives a reference set P̄_j for each class, two rates and a horizon K. It claims,
for every j (the numbers are those of docs/theory/ellipsoid.md):

    (10)  F_k(P̄_j) ⪯ t_k² P̄_c(k)     for each k up to K + k₀
    (11)  T_K(P̄_j) ⪯ ω_a^2K P̄_j      for the set T_K that K steps with no sample leave

Here t_k is the growth that the rates allow over k steps, and k₀ ≥ τ_max lies in the last class.
F_k is monotone and homogeneous, so (11) carries (10) from a gap of k > k₀ to one of K + k, and so
to all. That leaves finitely many matrix inequalities, and this module tests each of them.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Any, Final, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from ....base.arrays import Integers, Matrix, as_matrix
from ....base.errors import InputError
from ....base.settings import Fraction
from ....protocol.messages import MAX_STEPS
from ...linear.arithmetic import EPSILON
from .gaps import FilterParameters, factor, inverse, row_lengths, spectral_norm, transpose

MAX_HORIZON: Final = 20_000
MAX_CLASSES: Final = 64

# Each inequality must hold with this much to spare, which covers the rounding of its comparison.
MARGIN: Final = 1e-5
_MOST_ELONGATED: Final = 1e7  # the condition number of a set's factor
_GAPS_IN_A_BATCH: Final = 128
# Growth by e^400 takes the lowest floor past the bound's limit.
_MOST_LOG_GROWTH: Final = 400.0

_Gap = Annotated[int, Meta(ge=1, le=MAX_HORIZON)]


class EllipsoidWitness(Struct, frozen=True):
    """What the certificate is checked from. A scenario keeps it in ``control.witness``."""

    omega_1: Fraction
    omega_a: Annotated[float, Meta(ge=1)]
    horizon: _Gap  # K
    gaps: Annotated[list[_Gap], Meta(min_length=1, max_length=MAX_CLASSES)]  # each class's shortest
    P: list[Any]  # P̄ for each class


class WitnessError(InputError):
    """A witness is well formed, but one of its inequalities does not hold."""


class GapBatch(NamedTuple):
    """Some consecutive lengths of gap. Each array after ``k`` is indexed by k and by j."""

    k: Integers
    G: Matrix  # a factor of the predicted P + kD/μ, divided by ω_a^k
    M: Matrix  # the gain at the sample that ends the gap
    whiten: Matrix  # the inverse of a factor of P̄_c(k)
    log_ratios: Matrix  # log r for the least r with F_k(P̄_j) ⪯ r² P̄_c(k), rounded up
    predictions: Matrix  # the items of ``FilterParameters.predictions``


def checked_gaps(parameters: FilterParameters, witness: EllipsoidWitness) -> Iterator[GapBatch]:
    """Yield every gap from 0 to K + k₀. Raise an InputError at the first claim that fails."""
    W = factors(witness, parameters.model.states)
    horizon = whole_horizon(parameters, witness.horizon)
    log_omega_1 = np.log(witness.omega_1)
    log_omega_a = np.log(witness.omega_a)
    count = horizon + tail_start(parameters, witness.gaps) + 1
    for batch in _batches(parameters, W, witness.gaps, witness.omega_a, count):
        log_targets = parameters.log_target(batch.k[:, None], log_omega_1, log_omega_a)
        holds = (batch.log_ratios - log_targets + MARGIN <= 0).all(axis=1)  # equation 10
        failing = batch.k[~holds & (batch.k > 0)]
        if len(failing):
            raise WitnessError(
                f"over a gap of {failing[0]} steps the set can grow more than it claims"
            )
        if horizon in batch.k:
            at_horizon = batch.predictions[horizon - batch.k[0]]
            if not log_excess(W, at_horizon) + MARGIN <= 0:  # equation 11
                raise WitnessError(
                    f"it does not cover the gaps beyond {horizon} steps: ‖A^K‖ exceeds ω_a^K"
                )
        yield batch


def log_ratios(
    parameters: FilterParameters, W: Matrix, shortest: list[int], omega_a: float, count: int
) -> Matrix:
    """Return ``GapBatch.log_ratios`` for k = 1 … count − 1."""
    batches = _batches(parameters, W, shortest, omega_a, count)
    return np.concatenate([batch.log_ratios for batch in batches])[1:]


def predicted_factors(predictions: Matrix, k: Integers, longest: float) -> Matrix:
    """Return ``GapBatch.G``, from the items of ``predictions`` for these k."""
    shares = (k / longest)[:, None, None, None]
    return factor(predictions[:, 0] + shares * predictions[:, 1])


def log_excess(W: Matrix, prediction: Matrix) -> float:
    """Return log r for the least r with T_K(P̄_j) ⪯ r² ω_a^2K P̄_j, from the prediction at K."""
    if not np.isfinite(prediction).all():
        return np.inf
    whitened = inverse(W) @ factor(prediction.sum(axis=0))
    return float(np.log(spectral_norm(whitened).max()))


def factors(witness: EllipsoidWitness, states: int) -> Matrix:
    """Return the Cholesky factor W of each P̄. Raise an InputError if the witness is ill formed."""
    gaps = witness.gaps
    if gaps[0] != 1 or gaps != sorted(set(gaps)) or len(gaps) != len(witness.P):
        raise InputError("gaps must rise from 1, with one matrix in P for each")
    P = np.array([as_matrix("P", each, (states, states), "states × states") for each in witness.P])
    try:
        W: Matrix = np.linalg.cholesky(P).astype(float)
    except np.linalg.LinAlgError:
        raise InputError("a matrix in P is not positive definite") from None
    if (transpose(P) != P).any():
        raise InputError("a matrix in P is not symmetric")
    if not np.linalg.cond(W / row_lengths(W)).max() <= _MOST_ELONGATED:
        raise InputError("a matrix in P is too close to singular to be checked")
    return W


def whole_horizon(parameters: FilterParameters, horizon: int) -> int:
    """Return the first multiple of the horizon that outlasts every wait, as the tail needs."""
    return horizon * math.ceil(parameters.tau_max / horizon)


def tail_start(parameters: FilterParameters, shortest: list[int]) -> int:
    """Return k₀: every longer gap is in the last class, and each of its further steps is a loss."""
    return max(parameters.tau_max, shortest[-1])


def longest_gap(parameters: FilterParameters, omega_a: float) -> float:
    """Return k̄: no run reaches a longer gap while the certificate's envelope is still finite."""
    log_growth = max(float(np.log(omega_a)), _MOST_LOG_GROWTH / MAX_STEPS)
    return parameters.tau_max + _MOST_LOG_GROWTH / log_growth


def class_of(gaps: Integers | list[int], shortest: list[int]) -> Integers:
    """Return c(k) for each of these gaps, given the shortest gap of each class."""
    return np.searchsorted(shortest, gaps, side="right") - 1


def _batches(
    parameters: FilterParameters, W: Matrix, shortest: list[int], omega_a: float, count: int
) -> Iterator[GapBatch]:
    """Yield the gaps 0 … count − 1, in batches that keep the memory small."""
    longest = longest_gap(parameters, omega_a)
    whiten_by_class = inverse(W)
    stream = parameters.predictions(W @ transpose(W), omega_a, longest)
    for first in range(0, count, _GAPS_IN_A_BATCH):
        k = np.arange(first, min(first + _GAPS_IN_A_BATCH, count))
        with np.errstate(all="ignore"):
            predictions = np.array(list(islice(stream, len(k))))
        if not np.abs(predictions).max() < 1e200:
            raise WitnessError(f"within {k[-1]} steps the set grows far faster than it claims")
        G = predicted_factors(predictions, k, longest)
        after, M = parameters.correct_guarded(G)
        # A sample at step 0 follows no gap, and leaves the set in the class that it began in.
        is_gap = (k > 0)[:, None, None, None]
        whiten = np.where(is_gap, whiten_by_class[class_of(k, shortest), None], whiten_by_class)
        # The correction subtracts nearly equal terms, so its error scales with the set before it.
        size_before = np.linalg.norm(np.abs(whiten) @ row_lengths(G), axis=(-2, -1))
        rounding = 8 * parameters.model.states * EPSILON * size_before
        ratios = spectral_norm(whiten @ after) + rounding
        logs = np.log(ratios) + k[:, None] * np.log(omega_a)  # G was divided by ω_a^k
        yield GapBatch(k, G, M, whiten, logs, predictions)
