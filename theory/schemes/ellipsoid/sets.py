"""The set around the estimate, and a sample's effect on it: see docs/theory/ellipsoid.md."""

import math
from typing import Final, NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ....base.kernels import kernel
from ...linear.arithmetic import diagonal, largest, plus_diagonal, product, scale_columns, times
from ...linear.kalman import LEAST_SHARE, congruence, gain_for

# S ← S + δ·diag(S) keeps S invertible.
DELTA: Final = 1e-10


class ErrorSet(NamedTuple):
    """The error lies in {e : eᵀS⁻¹e ≤ 1}. ``exact.py`` and ``uncertain.py`` say what S is."""

    radius: float  # maxᵢ √Sᵢᵢ
    P: Matrix  # the shape that the last sample left, moved on by the model
    D: Matrix  # what the disturbance has added since
    age: int  # k, the steps since the last delivery
    # While a sample is held on the exact model, P stays as that sample left it, and these are set:
    radii: Matrix  # the radius after 1, 2, … steps
    weights: Matrix  # n_x w̄², for each state


class OutputSet(NamedTuple):
    """S, and the box around the outputs that it allows: equation 3."""

    S: Matrix
    CS: Matrix
    CSC: Matrix
    half_widths: Matrix
    noise: Matrix  # v̄, with rounding


@kernel
def error_set(radius: float, P: Matrix, D: Matrix, age: int) -> ErrorSet:
    """Return a set whose matrices are those of this step."""
    empty = np.empty(0)
    return ErrorSet(radius, P, D, age, empty, empty)


@kernel
def radius_of(S: Matrix) -> float:
    return math.sqrt(largest(diagonal(S)))


@kernel
def size_of(estimate: Matrix, S: Matrix) -> Matrix:
    """Return a bound on |x|, entry by entry."""
    size: Matrix = np.abs(estimate) + np.sqrt(diagonal(S))
    return size


@kernel
def guarded(G: Matrix, P: Matrix, guard: float) -> Matrix:
    """Return G P Gᵀ, with enough added to its diagonal to cover its own rounding: equation 8."""
    return plus_diagonal(congruence(G, P), guard * times(G * G, diagonal(P)))


@kernel
def output_set_of(C: Matrix, S: Matrix, noise: Matrix) -> OutputSet:
    CS = product(C, S)
    CSC = product(CS, C.T)
    return OutputSet(S, CS, CSC, np.sqrt(diagonal(CSC)) + noise, noise)


@kernel
def corrected(
    C: Matrix, output_set: OutputSet, levels: int, lambda_: float, guard: float
) -> tuple[Matrix, Matrix]:
    """Return the gain M, and the P after a sample: equations 4 and 5."""
    # S′ = S/(1 − λ) and R share a factor here; it cancels in M, and P gets it back below.
    weight = len(C) * (1 - lambda_) / lambda_
    sample_error = output_set.half_widths / levels + output_set.noise
    R = weight * sample_error * sample_error + LEAST_SHARE * diagonal(output_set.CSC)
    M = gain_for(output_set.CS, plus_diagonal(output_set.CSC, R))
    # The Joseph form holds the error for any M, however inexactly that was solved for.
    kept = guarded(np.eye(len(M)) - product(M, C), output_set.S, guard)
    return M, (kept + product(scale_columns(M, R), M.T)) / (1 - lambda_)
