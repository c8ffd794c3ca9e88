"""The ellipsoid scheme from one delivery to the next: the map F_k of docs/theory/ellipsoid.md.

It includes everything that the running filter adds for rounding. Every function takes stacks of
matrices. A set is mostly carried as a factor W of P = W Wᵀ, which keeps twice the digits of a thin
ellipsoid.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....base.arrays import Integers, Matrix
from ...linear.arithmetic import EPSILON
from ...linear.kalman import LEAST_SHARE
from ...linear.model import Model
from .rounding import Rounding, rounding_of
from .sets import DELTA

# Added to every diagonal, so that a set which dies out keeps a Cholesky factor.
_TINY = 1e-250


@dataclass(frozen=True)
class FilterParameters:
    """Everything that decides how the set moves from one delivery to the next."""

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

    def log_target(self, gaps: Integers, log_omega_1: float, log_omega_a: float) -> Matrix:
        """Return log t_k, where t_k = ω₁^min(k, τ_max) · ω_a^max(k − τ_max, 0)."""
        waited = np.minimum(gaps, self.tau_max)
        target: Matrix = waited * log_omega_1 + (gaps - waited) * log_omega_a
        return target

    def padded(self, G: Matrix) -> Matrix:
        """Return a factor of the set S, from one of P + kD/μ: equation (2)."""
        padding = np.sqrt(DELTA) * row_lengths(G) * np.eye(self.model.states)
        S_root: Matrix = np.sqrt(1 + self.mu) * np.concatenate([G, padding], axis=-1)
        return S_root

    def widths(self, G: Matrix) -> Matrix:
        """Return each √Sᵢᵢ as a column, from a factor of P + kD/μ."""
        widths: Matrix = row_lengths(G) * np.sqrt((1 + self.mu) * (1 + DELTA))
        return widths

    def correct(
        self, G: Matrix, M: Matrix | None = None, v: Matrix | float = 0.0
    ) -> tuple[Matrix, Matrix]:
        """Return a factor of the P after a delivery, and the gain: equations (4) and (5).

        G is a factor of the predicted P + kD/μ, and v bounds the noise. Without an M, the gain is
        the best one. The Joseph form holds for any, so an error in it only enlarges the set.
        """
        C = self.model.C
        lambda_ = self.lambda_
        S_root = self.padded(G)
        output_widths = row_lengths(C @ S_root)
        sample_error = (output_widths + v) / self.levels + v
        least_R = LEAST_SHARE / (1 - lambda_) * output_widths**2
        R_root = np.sqrt(len(C) / lambda_ * sample_error**2 + least_R)
        S_root = S_root / np.sqrt(1 - lambda_)  # now a factor of S′
        if M is None:
            M = _best_gain(S_root, C @ S_root, R_root)
        of_error = S_root - M @ (C @ S_root)
        of_sample = M * transpose(R_root)
        return np.concatenate([of_error, of_sample], axis=-1), M

    def correct_guarded(
        self, G: Matrix, M: Matrix | None = None, v: Matrix | float = 0.0
    ) -> tuple[Matrix, Matrix]:
        """As ``correct``, with the rounding that the nodes add to v and to the new P."""
        widths = self.widths(G)
        after, M = self.correct(G, M, v + self.rounding.output @ widths)
        identity = np.eye(self.model.states)
        magnitudes = row_lengths((identity - M @ self.model.C) * transpose(widths))
        guard = np.sqrt(self.guard / (1 - self.lambda_)) * magnitudes * identity
        return np.concatenate([after, guard], axis=-1), M

    def predictions(self, P: Matrix, omega_a: float, longest: float) -> Iterator[Matrix]:
        """Yield, for k = 0, 1, …, two matrices that together bound P + kD/μ, divided by ω_a^2k.

        The second is k̄D/μ for what the steps of the wait put in D: their rounding scales with the
        jump of x̂ at the sample. It counts k/k̄ times in the set. ``longest`` is k̄.
        """
        A = self.model.A
        sizes = np.sqrt(diagonals(P))
        # Σⱼ |Mᵢⱼ| Eⱼ ≤ jump·√Pᵢᵢ, because P ⪰ M R Mᵀ and R has a share of each Eⱼ².
        finest = min(self.levels * np.sqrt(self.lambda_), np.sqrt(len(self.model.C) / LEAST_SHARE))
        jump = finest + np.sqrt(self.lambda_)
        # The nodes leap over a wait with a rounded A^τ. That errs by far less than they allow for
        # its steps, so twice their allowance covers both.
        in_wait = 2 * (1 + jump) * sizes @ self.rounding.waiting.T
        pair = np.stack([P, np.zeros_like(P)])
        w = np.stack([np.zeros_like(in_wait), in_wait])
        power = np.eye(len(A))
        for _ in range(self.tau_max):
            yield pair
            power = A @ power / omega_a
            w = w / omega_a
            pair = self.step(pair, w, omega_a, longest)
            pair[0] += _diagonal(self.guard * sizes**2 @ (power * power).T)
        while True:
            yield pair
            pair = self.step(pair, 0.0, omega_a, longest)

    def responses(self, w: Matrix, fade: float, omega_a: float, longest: float) -> Iterator[Matrix]:
        """Yield k̄D/μ over ω_a^2k for k = 0, 1, …, where disturbance i is within ±w·fadeⁱ."""
        T = np.zeros((len(w), len(w)))
        w = w / omega_a
        while True:
            yield T
            T = self.step(T, w, omega_a, longest)
            w = w * (fade / omega_a)

    def step(self, T: Matrix, w: Matrix | float, omega_a: float, longest: float) -> Matrix:
        """Return T = P + k̄D/μ after one lost step, divided by ω_a² as w already is: equation 9.

        No power of A is formed. Each step's guard covers that step's own rounding, so the result
        is an upper bound however many steps are taken.
        """
        A = self.model.A / omega_a
        squares = diagonals(T)
        # A factor 2 covers the (1 + μ) in S, and that T is followed in two parts.
        w = w + 2 * np.sqrt(squares) @ self.rounding.step.T / omega_a
        guard = self.guard * squares @ (A * A).T
        disturbance = len(A) * longest / self.mu * w * w
        after: Matrix = A @ T @ A.T + _diagonal(guard + disturbance + _TINY)
        return after


def _best_gain(S_root: Matrix, CS_root: Matrix, R_root: Matrix) -> Matrix:
    """Return S′Cᵀ(CS′Cᵀ + R)⁻¹. Each output is scaled to size 1, so that its unit is no matter."""
    sizes = np.hypot(row_lengths(CS_root), R_root)
    sizes[sizes == 0] = 1.0
    CS_root = CS_root / sizes
    R = np.maximum((R_root / sizes) ** 2, LEAST_SHARE / 2)
    innovation = CS_root @ transpose(CS_root) + R * np.eye(CS_root.shape[-2])
    gain: Matrix = transpose(np.linalg.solve(innovation, CS_root @ transpose(S_root)) / sizes)
    return gain


def diagonals(stack: Matrix) -> Matrix:
    return stack.diagonal(axis1=-2, axis2=-1)


def _diagonal(entries: Matrix) -> Matrix:
    return entries[..., None] * np.eye(entries.shape[-1])


def factor(T: Matrix) -> Matrix:
    """Return a factor of a matrix just above T. The padding covers the rounding of the factor."""
    padding = 4 * T.shape[-1] ** 2 * EPSILON * diagonals(T) + _TINY
    return np.array(np.linalg.cholesky((T + transpose(T)) / 2 + _diagonal(padding)), dtype=float)


def transpose(stack: Matrix) -> Matrix:
    return np.swapaxes(stack, -1, -2)


def row_lengths(stack: Matrix) -> Matrix:
    """Return the length of each row, as a column. For a factor W of P, that is each √Pᵢᵢ."""
    lengths: Matrix = np.sqrt(np.einsum("...j,...j->...", stack, stack))[..., None]
    return lengths


def spectral_norm(stack: Matrix) -> Matrix:
    """Return the largest singular value."""
    squares = np.linalg.eigvalsh(stack @ transpose(stack))[..., -1]
    largest: Matrix = np.sqrt(np.maximum(squares, 1e-300))
    return largest


def inverse(factors: Matrix) -> Matrix:
    """Return W⁻¹. Each row is scaled to length 1 first, so that units cost no digits."""
    lengths = row_lengths(factors)
    inverted: Matrix = np.linalg.inv(factors / lengths) / transpose(lengths)
    return inverted
