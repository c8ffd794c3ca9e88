"""Proofs for a loop that holds its last sample, by the small-gain theorem. They suit large loops.

How it works. Such a loop is the one with no loss, plus an error e = y_held − y in its sample. That
error enters where the sensor's noise does. If the held sample is never more than ``age`` steps old,
then e is a running sum of the changes of y, and that sum has a known gain.
"""

import math
import warnings
from typing import Final, NamedTuple

import numpy as np
from scipy import linalg, optimize

from ...base.arrays import Matrix
from ..linear.decay import spectral_radius
from ..work import WorkLimit
from .gaps import Rounded, rounding_of_product
from .inequalities import Decrease, Witness, is_proof
from .stability import decay_bound, response_of
from .switched import SwitchedLoop

_FREQUENCIES: Final = 400
_NO_GAIN: Final = 1e-8  # an H∞ norm below this counts as none,
_OLDEST: Final = 10**7  # and allows a sample of this age


class _System(NamedTuple):
    """z⁺ = A z + B e, with the output C z + D e."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix


def output_row(loop: SwitchedLoop) -> Matrix:
    """Return the matrix that reads y from z, less its noise."""
    row: Matrix = loop.C @ loop.delivered.H[: loop.states]
    return row


def gain_of_running_sum(age: int) -> float:
    """Return the ℓ₂ gain of a sum that starts afresh after at most ``age`` terms."""
    return 1 / (2 * math.sin(math.pi / (4 * age + 2))) if age else 0.0


def _oldest_age(norm: float) -> int:
    """Return the highest age whose running sum has a gain of at most 1 / ``norm``."""
    if norm > _NO_GAIN:
        return int((math.pi / math.asin(min(norm / 2, 1.0)) - 2) / 4)
    return _OLDEST


def _work_of_riccati(size: int) -> float:
    return 2e-3 + 6e-8 * size**3


def _work_of_responses(frequencies: int, size: int) -> float:
    return frequencies * (4e-5 + 1e-8 * size**2) + 1e-8 * size**3


def burst_by_frequency_response(loop: SwitchedLoop, limit: WorkLimit) -> int | None:
    """Return a burst that is proved harmless again and again, or None.

    The H∞ norm from e to the change of y is first estimated on a grid. The bounded real lemma then
    proves it: a Riccati equation gives P, and the checker confirms that.
    """
    F = loop.delivered.F
    B = loop.delivered.F_v
    Y = output_row(loop)
    if not (loop.holds_sample and spectral_radius(F) < 1):
        return None
    scales, estimate = _best_scales(_System(F, B, Y @ F - Y, Y @ B), limit)
    B = B / scales
    Y = Y * scales[:, None]
    system = _System(F, B, Y @ F - Y, Y @ B)
    longest = (_oldest_age(estimate) - loop.period + 1) // loop.steps_per_loss
    work = _work_of_riccati(loop.size)
    # The estimate may be a little too low, so shorter bursts are tried too.
    for burst in sorted({longest, longest - 1, int(0.9 * longest), longest // 2}, reverse=True):
        if burst < 1 or not limit.allows(work):
            break
        limit.spend(work)
        age = loop.period - 1 + burst * loop.steps_per_loss
        if _has_gain_below(system, 1 / gain_of_running_sum(age), float(np.linalg.norm(Y))):
            return burst
    return None


def has_small_loop_gain(loop: SwitchedLoop, limit: WorkLimit) -> bool:
    """Return whether the loop is proved stable under any losses, by its ℓ₁ gain.

    Holding a sample never raises its peak. So it is enough that the plant and the controller are
    stable, and that the ℓ₁ gain round the loop, from the sample to y, is below 1.
    """
    if not loop.holds_sample:
        return False
    B = loop.delivered.F_v
    Y = output_row(loop)
    cut_open = loop.delivered.F - B @ Y
    rounding = rounding_of_product(loop.size) * np.linalg.norm(np.abs(B) @ np.abs(Y))
    F = Rounded(cut_open[None], np.array([rounding]))
    decay = decay_bound(F)
    if decay is None:
        return False
    response = response_of(F, B, decay, limit)
    gains = np.abs(Y @ response.terms).sum(axis=0)
    gains += np.outer(np.linalg.norm(Y, axis=1), response.rest)
    return is_contraction(gains * (1 + 1e-9))


def is_contraction(gains: Matrix) -> bool:
    """Return whether this matrix of gains, none negative, shrinks some positive vector."""
    if not (np.isfinite(gains).all() and spectral_radius(gains) < 1):
        return False
    vector = np.linalg.solve(np.eye(len(gains)) - gains, np.ones(len(gains)))
    return bool((vector > 0).all() and (gains @ vector < (1 - 1e-12) * vector).all())


def _best_scales(system: _System, limit: WorkLimit) -> tuple[Matrix, float]:
    """Return the scales of the outputs that give the least H∞ norm, and about that norm.

    Each output's error is the same running sum, so a scale on both sides changes nothing else.
    """
    A, B, C, D = system
    T, Z = linalg.schur(A, output="complex")
    poles = np.abs(np.angle(T.diagonal()))
    slowest = max(1 - np.abs(T.diagonal()).max(), 1e-9)
    angles = np.union1d(np.geomspace(0.01 * slowest, math.pi, _FREQUENCIES), poles)
    limit.spend(_work_of_responses(len(angles), len(A)))
    left = C @ Z
    right = Z.conj().T @ B
    shifted = (np.exp(1j * angle) * np.eye(len(A)) - T for angle in angles)
    responses = np.array([left @ linalg.solve_triangular(each, right) + D for each in shifted])

    def norm_with(log_scales: Matrix) -> float:
        scales = np.exp(np.append(0.0, log_scales.clip(-10, 10)))
        return float(np.linalg.norm(responses * scales[:, None] / scales, 2, axis=(1, 2)).max())

    best = np.zeros(len(D) - 1)
    if len(best):
        options = {"maxfev": 200, "initial_simplex": np.vstack([best, np.eye(len(best))])}
        best = optimize.minimize(norm_with, best, method="Nelder-Mead", options=options).x  # type: ignore[call-overload]
    return np.exp(np.append(0.0, best.clip(-10, 10))), norm_with(best)


def _has_gain_below(system: _System, gain: float, size_of_row: float) -> bool:
    """Return whether the checker confirms V(z⁺) + ‖output‖²/gain² < V(z) + ‖e‖²."""
    A, B, C, D = system
    C = C / gain
    D = D / gain
    n, p = B.shape
    whole = np.block([[A, B], [C, D]])
    # The output's matrices are differences, whose rounding goes with the size of their terms.
    terms = size_of_row * (np.linalg.norm(whole[:n]) + 1) / gain
    claim = Decrease({0: 1}, {0: 1}, whole, error=rounding_of_product(n) * float(terms))
    for room in (1e-4, 1e-6, 1e-8):  # a cost on all of z makes the inequality strict
        cost = C.T @ C + room * np.linalg.norm(C) ** 2 / n * np.eye(n)
        try:
            with warnings.catch_warnings(action="ignore"):
                weight = D.T @ D - (1 - 1e-4) * np.eye(p)
                P = linalg.solve_discrete_are(A, B, cost, weight, s=C.T @ D)
        except (np.linalg.LinAlgError, ValueError):
            continue
        both = np.array(linalg.block_diag((P + P.T) / 2, np.eye(p)), dtype=float)
        if is_proof([claim], Witness(both[None], [])):
            return True
    return False
