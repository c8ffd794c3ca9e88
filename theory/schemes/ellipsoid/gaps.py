"""The ellipsoid scheme from one delivery to the next: the map F_k of docs/ellipsoid.md.

It includes everything that the running filter adds for rounding. Every function takes stacks of
matrices. A set is mostly carried as a factor W of P = W Wᵀ, which keeps twice the digits of a thin
ellipsoid.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....base.arrays import Matrix
from ...linear.arithmetic import EPSILON
from ...linear.kalman import LEAST_SHARE
from ...linear.model import Model
from .rounding import Rounding, rounding_of
from .sets import DELTA

# Added to every diagonal, so that a set which dies out keeps a Cholesky factor.
_TINY = 1e-250


@dataclass(frozen=True)
class FilterParameters:
    model: Model
    K: Matrix
    levels: int
    tau_max: int
    lambda_: float
    mu: float
    deadline: int = 0

    @cached_property
    def rounding(self) -> Rounding:
        return rounding_of(self.model, self.K, self.tau_max, self.deadline)

    @property
    def guard(self) -> float:
        """The nodes' guard g, plus the worst rounding of G P Gᵀ, theirs and the checker's."""
        return self.rounding.guard + 2 * self.model.states**3 * EPSILON

    def log_target(self, gaps: Any, log_omega_1: float, log_omega_a: float) -> Matrix:
        """log t_k, where t_k = ω₁^min(k, τ_max) · ω_a^max(k − τ_max, 0)."""
        waited = np.minimum(gaps, self.tau_max)
        target: Matrix = waited * log_omega_1 + (gaps - waited) * log_omega_a
        return target

    def padded(self, G: Matrix) -> Matrix:
        """A factor of the set S, from one of P + kD/μ: equation (2)."""
        padding = np.sqrt(DELTA) * row_lengths(G) * np.eye(self.model.states)
        S_root: Matrix = np.sqrt(1 + self.mu) * np.concatenate([G, padding], axis=-1)
        return S_root

    def correct(
        self, G: Matrix, M: Matrix | None = None, v: Matrix | float = 0.0
    ) -> tuple[Matrix, Matrix]:
        """A factor of the P after a delivery, and the gain: equations (4) and (5).

        G is a factor of the predicted P + kD/μ, and v bounds the noise. Without an M, the gain is
        the best one. The Joseph form holds for any, so an error in it only enlarges the set.
        """
        C, share = self.model.C, self.lambda_
        S_root = self.padded(G)
        widths = row_lengths(C @ S_root)
        cells = (widths + v) / self.levels + v
        R_root = np.sqrt(len(C) / share * cells**2 + LEAST_SHARE / (1 - share) * widths**2)
        S_root = S_root / np.sqrt(1 - share)
        if M is None:
            M = _best_gain(S_root, C @ S_root, R_root)
        return np.concatenate([S_root - M @ (C @ S_root), M * transpose(R_root)], axis=-1), M

    def correct_guarded(
        self, G: Matrix, M: Matrix | None = None, v: Matrix | float = 0.0
    ) -> tuple[Matrix, Matrix]:
        """As ``correct``, with the rounding that the nodes add to v and to the new P."""
        widths = row_lengths(G) * np.sqrt((1 + self.mu) * (1 + DELTA))
        after, M = self.correct(G, M, v + self.rounding.output @ widths)
        identity = np.eye(self.model.states)
        slack = row_lengths((identity - M @ self.model.C) * transpose(widths))
        guard = np.sqrt(self.guard / (1 - self.lambda_)) * slack * identity
        return np.concatenate([after, guard], axis=-1), M

    def predictions(self, P: Matrix, omega_a: float, longest: float) -> Iterator[Matrix]:
        """For k = 0, 1, …: two matrices that together bound P + kD/μ, divided by ω_a^2k.

        The second is k̄D/μ for what the steps of the wait put in D: their rounding scales with the
        jump of x̂ at the sample. It counts k/k̄ times in the set.
        """
        A, sizes = self.model.A, np.sqrt(P.diagonal(0, -2, -1))
        # Σⱼ |Mᵢⱼ| Eⱼ ≤ jump·√Pᵢᵢ, because P ⪰ M R Mᵀ and R has a share of each Eⱼ².
        finest = min(self.levels * np.sqrt(self.lambda_), np.sqrt(len(self.model.C) / LEAST_SHARE))
        jump = finest + np.sqrt(self.lambda_)
        # The nodes leap over a wait with a rounded A^τ. That errs by far less than they allow for
        # its steps, so twice their allowance covers both.
        waiting = 2 * (1 + jump) * sizes @ self.rounding.waiting.T
        sets, w = np.stack([P, np.zeros_like(P)]), np.stack([0 * waiting, waiting])
        power = np.eye(len(A))
        for _ in range(self.tau_max):
            yield sets
            power, w = A @ power / omega_a, w / omega_a
            sets = self.step(sets, w, omega_a, longest)
            sets[0] += _diagonal(self.guard * sizes**2 @ (power * power).T)
        while True:
            yield sets
            sets = self.step(sets, 0.0, omega_a, longest)

    def responses(self, w: Matrix, fade: float, omega_a: float, longest: float) -> Iterator[Matrix]:
        """For k = 0, 1, …: longest·D/μ over ω_a^2k, where disturbance i is within ±w·fadeⁱ."""
        sets, w = _diagonal(0 * w), w / omega_a
        while True:
            yield sets
            sets = self.step(sets, w, omega_a, longest)
            w = w * (fade / omega_a)

    def step(self, T: Matrix, w: Matrix | float, omega_a: float, longest: float) -> Matrix:
        """T = P + longest·D/μ after one lost step, divided by ω_a² as w already is: equation 9.

        No power of A is formed. Each step's guard covers that step's own rounding, so the result
        is an upper bound however many steps are taken.
        """
        A, squares = self.model.A / omega_a, T.diagonal(0, -2, -1)
        # A factor 2 covers the (1 + μ) in S, and that T is followed in two parts.
        w = w + 2 * np.sqrt(squares) @ self.rounding.step.T / omega_a
        added = self.guard * squares @ (A * A).T + len(A) * longest / self.mu * w * w + _TINY
        after: Matrix = A @ T @ A.T + _diagonal(added)
        return after


def _best_gain(S_root: Matrix, seen: Matrix, R_root: Matrix) -> Matrix:
    """S′Cᵀ(CS′Cᵀ + R)⁻¹, whatever the units of the outputs."""
    widths = np.hypot(row_lengths(seen), R_root)
    widths[widths == 0] = 1.0
    seen, cells = seen / widths, np.maximum((R_root / widths) ** 2, LEAST_SHARE / 2)
    innovation = seen @ transpose(seen) + cells * np.eye(seen.shape[-2])
    gain: Matrix = transpose(np.linalg.solve(innovation, seen @ transpose(S_root)) / widths)
    return gain


def _diagonal(entries: Matrix) -> Matrix:
    return entries[..., None] * np.eye(entries.shape[-1])


def factor(T: Matrix) -> Matrix:
    """A factor of a matrix just above T: the padding covers the rounding of Cholesky's method."""
    padding = 4 * T.shape[-1] ** 2 * EPSILON * T.diagonal(0, -2, -1) + _TINY
    return np.array(np.linalg.cholesky((T + transpose(T)) / 2 + _diagonal(padding)), dtype=float)


def transpose(stack: Matrix) -> Matrix:
    return np.swapaxes(stack, -1, -2)


def row_lengths(stack: Matrix) -> Matrix:
    lengths: Matrix = np.sqrt(np.einsum("...j,...j->...", stack, stack))[..., None]
    return lengths


def spectral_norm(stack: Matrix) -> Matrix:
    """The largest singular value."""
    squares = np.linalg.eigvalsh(stack @ transpose(stack))[..., -1]
    largest: Matrix = np.sqrt(np.maximum(squares, 1e-300))
    return largest


def inverse(factors: Matrix) -> Matrix:
    """W⁻¹, whatever the units of the states."""
    lengths = row_lengths(factors)
    inverted: Matrix = np.linalg.inv(factors / lengths) / transpose(lengths)
    return inverted
