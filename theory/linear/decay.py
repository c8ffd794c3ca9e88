"""Bounds on all the powers of a stable matrix, from finitely many of them."""

import sys
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...base.arrays import Matrix
from .arithmetic import EPSILON, norm
from .model import Model

_MOST_OPERATIONS = 10**9
_MOST_POWERS = 300_000
_DOUBLINGS = 64
_BLOCK = 128


def spectral_radius(matrix: Matrix) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def is_marginal(radius: float) -> bool:
    """Whether a spectral radius is 1, to within the rounding of a simple eigenvalue."""
    return abs(radius - 1) < 1e-12


def overshoot(A: Matrix, L: Matrix, C: Matrix, gamma: float) -> float | None:
    """The overshoot Γ = supₛ ‖(A − LC)ˢ‖/γˢ, rounded up; None if the powers fall too slowly.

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


def state_gains(model: Model, K: Matrix, profile: Matrix) -> tuple[float, float]:
    """(a, b) with ‖x‖ ≤ a·E + b in the end, if each |xᵢ − x̂ᵢ| ≤ profileᵢ·E.

    It follows from x⁺ = (A + BK) x − BK (x − x̂) + w.
    """
    if not model.noisy:
        return 0.0, 0.0
    BK, w = model.B @ K, model.padded(model.disturbance)
    by_error = steady_bound(model.A + BK, lambda power: np.abs(power @ BK) @ profile)
    return by_error, steady_bound(model.A + BK, lambda power: w * np.abs(power).sum(axis=1))


def peak_gain(model: Model, K: Matrix) -> float:
    """Bounds ‖x‖ at every step, as a multiple of the largest of ‖x − x̂‖, ‖x₀‖ and ‖w‖."""
    BK = model.B @ K
    return 1 + float(
        reachable_box(model.A + BK, np.hstack([BK, np.eye(len(BK)), model.A + BK])).max()
    )


def memory(closed_loop: Matrix, tau_max: int) -> float:
    """A rate above that at which x̂ decays, and slow enough to keep half over any one wait."""
    return float(max((1 + spectral_radius(closed_loop)) / 2, 0.5 ** (1 / tau_max)))


def reachable_box(F: Matrix, G: Matrix) -> Matrix:
    """Bounds each |zᵢ| at every step of z⁺ = F z + G d, from z = 0 and for ‖d‖ ≤ 1.

    It is coarse, but cheap for any F. By Cauchy-Schwarz, Σₛ |aₛ| ≤ √(Σ r²ˢ) √(Σ aₛ²/r²ˢ), and the
    last sum is a Gramian's entry.
    """
    r = (1 + spectral_radius(F)) / 2
    with np.errstate(all="ignore"):
        bound: Matrix = np.sqrt(G.shape[1] * gramian_diagonal(F / r, G) / (1 - r * r))
    return bound


def peak_response(F: Matrix, kick: Matrix) -> Matrix:
    """Bounds each entry of Fˢ z, for every s and every z within ±kick. F is stable, and kick > 0.

    Once some power brings the box ±kick back inside itself, no later one takes it further out.
    """
    powers = np.array([np.eye(len(F)), *islice(_powers(F), _BLOCK - 1)])
    leap, furthest = F @ powers[-1], kick
    for _ in range(min(_MOST_POWERS, _MOST_OPERATIONS // len(F) ** 3) // _BLOCK):
        furthest = np.maximum(furthest, (np.abs(powers) @ kick).max(axis=0))
        powers = leap @ powers
        if (np.abs(powers[0]) @ kick <= 0.5 * kick).all():
            padded: Matrix = 1.01 * furthest  # for the rounding of the powers
            return padded
    coarse: Matrix = np.sqrt(len(F) * gramian_diagonal(F, np.diag(kick)))
    return coarse


def gramian_diagonal(F: Matrix, G: Matrix) -> Matrix:
    """The diagonal of Σₛ Fˢ G Gᵀ Fˢᵀ, for a stable F."""
    power, gramian = F, G @ G.T
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            power, gramian = power @ power, gramian + power @ gramian @ power.T
    return np.abs(gramian.diagonal())


def steady_bound(F: Matrix, push: Callable[[Matrix], Matrix]) -> float:
    """Bounds ‖z‖ in the end, for z⁺ = F z + d. ``push(M)`` bounds each entry of M d.

    F is stable. The bound is vacuous if its powers take too long to fall.
    """
    total = push(np.eye(len(F)))
    for power in _powers(F):
        size = norm(power)
        if size <= 0.01:
            return float(total.max()) / (1 - size)
        total = total + push(power)
    return sys.float_info.max


def _powers(matrix: np.ndarray[Any, Any]) -> Iterator[Matrix]:
    power = matrix
    for _ in range(min(_MOST_POWERS, _MOST_OPERATIONS // len(matrix) ** 3)):
        yield power
        power = matrix @ power
