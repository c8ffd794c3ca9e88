"""Bounds on all the powers of a stable matrix, from finitely many of them."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arithmetic import EPSILON, Matrix, norm
from ..model import Model

_MOST_OPERATIONS = 10**9
_MOST_POWERS = 300_000
_DOUBLINGS = 64


def spectral_radius(matrix: Matrix) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def overshoot(A: Matrix, L: Matrix, C: Matrix, gamma: float) -> float | None:
    """Γ = supₛ ‖(A − LC)ˢ‖/γˢ, rounded up; None if the powers take too long to come down.

    Once a power has norm below 1, no later one is larger than the largest so far.
    """
    wide = np.longdouble
    scaled = (A.astype(wide) - L.astype(wide) @ C.astype(wide)) / wide(gamma)
    unit = float(np.finfo(wide).eps) * (len(A) + len(C)) * norm(abs(A) + abs(L) @ abs(C)) / gamma
    largest = 1.0
    for s, power in enumerate(_powers(scaled), start=1):
        size = norm(power)
        largest = max(largest, size)
        # Each of the s products erred by at most unit·Γ, and was then multiplied by at most Γ.
        error = 2 * s * unit * largest * largest
        if size + error <= 1:
            return (largest + error) * (1 + 2 * EPSILON)
        if error > 0.5:
            break
    return None


def state_gains(model: Model, K: Matrix) -> tuple[float, float]:
    """(a, b) with ‖x‖ ≤ a·‖x − x̂‖ + b in the end, from x⁺ = (A + BK) x − BK (x − x̂) + w."""
    if not model.noisy:
        return 0.0, 0.0
    BK, w = model.B @ K, model.padded(model.disturbance) * np.eye(model.states)
    return _steady_gain(model.A + BK, BK), _steady_gain(model.A + BK, w)


def reach(F: Matrix, G: Matrix) -> Matrix:
    """Bounds each |zᵢ| in the end, for z⁺ = F z + G d and ‖d‖ ≤ 1. Coarse, but cheap for any F.

    By Cauchy-Schwarz, Σₛ |aₛ| ≤ √(Σ r²ˢ) √(Σ aₛ²/r²ˢ), and the last sum is a Gramian's entry.
    """
    r = (1 + spectral_radius(F)) / 2
    power, gramian = F / r, G @ G.T
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            power, gramian = power @ power, gramian + power @ gramian @ power.T
        bounds: Matrix = np.sqrt(G.shape[1] * np.abs(gramian.diagonal()) / (1 - r * r))
    return bounds


def _steady_gain(F: Matrix, G: Matrix) -> float:
    """An upper bound on Σₛ ‖FˢG‖ for a stable F; vacuous if the powers take too long to fall."""
    total = norm(G)
    for power in _powers(F):
        size = norm(power)
        if size <= 0.01:
            return total / (1 - size)
        total += norm(power @ G)
    return sys.float_info.max


def _powers(matrix: np.ndarray[Any, Any]) -> Iterator[Matrix]:
    power = matrix
    for _ in range(min(_MOST_POWERS, _MOST_OPERATIONS // len(matrix) ** 3)):
        yield power
        power = matrix @ power
