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
    # The rounding error of one product, as a share of the power that it multiplies.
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
    BK = model.B @ K
    closed_loop = model.A + BK
    w = model.padded(model.disturbance)
    by_error = steady_bound(closed_loop, lambda power: np.abs(power @ BK) @ profile)
    by_disturbance = steady_bound(closed_loop, lambda power: w * np.abs(power).sum(axis=1))
    return by_error, by_disturbance


def peak_gain(model: Model, K: Matrix) -> float:
    """Bounds ‖x‖ at every step, as a multiple of the largest of ‖x − x̂‖, ‖x₀‖ and ‖w‖."""
    BK = model.B @ K
    closed_loop = model.A + BK
    # The error enters x by BK, w directly, and x₀ by the first step of the loop.
    entries = np.hstack([BK, np.eye(model.states), closed_loop])
    return 1 + float(reachable_box(closed_loop, entries).max())


def memory(closed_loop: Matrix, tau_max: int) -> float:
    """A rate above that at which x̂ decays, and slow enough to keep half over any one wait."""
    above_the_decay = (1 + spectral_radius(closed_loop)) / 2
    halving_in_a_wait = 0.5 ** (1 / tau_max)
    return float(max(above_the_decay, halving_in_a_wait))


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
    leap = F @ powers[-1]  # from one block of powers to the next
    furthest = kick
    for _ in range(_affordable_powers(F) // _BLOCK):
        furthest = np.maximum(furthest, (np.abs(powers) @ kick).max(axis=0))
        powers = leap @ powers
        if (np.abs(powers[0]) @ kick <= 0.5 * kick).all():
            padded: Matrix = 1.01 * furthest  # for the rounding of the powers
            return padded
    # The powers fall too slowly, so bound each term by the sum of all their squares.
    coarse: Matrix = np.sqrt(len(F) * gramian_diagonal(F, np.diag(kick)))
    return coarse


def gramian_diagonal(F: Matrix, G: Matrix) -> Matrix:
    """The diagonal of Σₛ Fˢ G Gᵀ Fˢᵀ, for a stable F."""
    power = F
    gramian = G @ G.T
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            gramian = gramian + power @ gramian @ power.T  # twice as many terms as before
            power = power @ power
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
    """M, M², M³ and so on, as far as that is affordable."""
    power = matrix
    for _ in range(_affordable_powers(matrix)):
        yield power
        power = matrix @ power


def _affordable_powers(matrix: np.ndarray[Any, Any]) -> int:
    return min(_MOST_POWERS, _MOST_OPERATIONS // len(matrix) ** 3)
