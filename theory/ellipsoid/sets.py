"""The set around the estimate, and what a sample makes of it. Numbers are docs/ellipsoid.md's."""

import math
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ...base.kernels import kernel
from ..linear.arithmetic import diagonal, largest, plus_diagonal, product, scale_columns, times
from ..linear.kalman import LEAST_SHARE, congruence, gain_for

# S ← S + δ·diag(S) keeps S invertible.
DELTA: Final = 1e-10


class Shape(NamedTuple):
    """The error lies in {e : eᵀS⁻¹e ≤ 1}. ``exact.py`` and ``robust.py`` say what S is."""

    radius: float  # maxᵢ √Sᵢᵢ
    P: Matrix
    D: Matrix
    age: int  # k, the steps since the last delivery
    # While a sample is held on the exact model, P stays as that sample left it, and these are set:
    radii: Matrix  # the radius after 1, 2, … steps
    weights: Matrix  # n_x w̄², for each state


class Outline(NamedTuple):
    """S, and the box (3) around the outputs that it allows."""

    S: Matrix
    CS: Matrix
    CSC: Matrix
    half_widths: Matrix
    noise: Matrix  # v̄, with rounding


@kernel
def unplanned(radius: float, P: Matrix, D: Matrix, age: int) -> Shape:
    none = np.empty(0)
    return Shape(radius, P, D, age, none, none)


@kernel
def radius_of(S: Matrix) -> float:
    return math.sqrt(largest(diagonal(S)))


@kernel
def size_of(estimate: Matrix, S: Matrix) -> Matrix:
    """Bounds |x|, entry by entry."""
    size: Matrix = np.abs(estimate) + np.sqrt(diagonal(S))
    return size


@kernel
def guarded(G: Matrix, P: Matrix, guard: float) -> Matrix:
    """(8): G P Gᵀ, with enough added to its diagonal to cover the rounding of the products."""
    return plus_diagonal(congruence(G, P), guard * times(G * G, diagonal(P)))


@kernel
def outline_of(C: Matrix, S: Matrix, noise: Matrix) -> Outline:
    CS = product(C, S)
    CSC = product(CS, C.T)
    return Outline(S, CS, CSC, np.sqrt(diagonal(CSC)) + noise, noise)


@kernel
def corrected(
    C: Matrix, outline: Outline, levels: int, lambda_: float, guard: float
) -> tuple[Matrix, Matrix]:
    """(4) and (5): the gain M, and the P after a sample."""
    # S′ = S/(1 − λ) and R share a factor here; it cancels in M, and P gets it back below.
    weight = len(C) * (1 - lambda_) / lambda_
    cells = outline.half_widths / levels + outline.noise
    R = weight * cells * cells + LEAST_SHARE * diagonal(outline.CSC)
    M = gain_for(outline.CS, outline.CSC, R)
    # The Joseph form holds the error for any M, however inexactly that was solved for.
    kept = guarded(np.eye(len(M)) - product(M, C), outline.S, guard)
    return M, (kept + product(scale_columns(M, R), M.T)) / (1 - lambda_)
