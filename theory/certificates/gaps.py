"""The ellipsoid scheme from one delivery to the next, with no disturbance or noise: the map F_k.

A set is carried as a factor W of P = W Wᵀ, which keeps twice the digits of a thin ellipsoid. Every
function takes stacks of matrices.
"""

from dataclasses import dataclass

import numpy as np

from ..arithmetic import Matrix
from ..schemes.ellipsoid import DELTA, LEAST_CELL


@dataclass(frozen=True)
class Filter:
    A: Matrix
    C: Matrix
    levels: int
    tau_max: int
    lambda_: float
    mu: float

    @property
    def cell_weight(self) -> float:
        """√Rᵢᵢ for each unit of error in a decoded output."""
        return float(np.sqrt(len(self.C) / self.lambda_))

    def log_target(self, gaps: Matrix, log_omega_1: float, log_omega_a: float) -> Matrix:
        """log t_k, where t_k = ω₁^min(k, τ_max) · ω_a^max(k − τ_max, 0)."""
        waited = np.minimum(gaps, self.tau_max)
        target: Matrix = waited * log_omega_1 + (gaps - waited) * log_omega_a
        return target

    def powers(self, highest: int) -> tuple[Matrix, Matrix]:
        """Aᵏ for k = 0 … highest, as a matrix of unit size and the logarithm of its scale."""
        scaled, log_scales = [np.eye(len(self.A))], [0.0]
        for _ in range(highest):
            power = self.A @ scaled[-1]
            size = max(float(np.abs(power).max()), 1e-300)
            scaled.append(power / size)
            log_scales.append(log_scales[-1] + np.log(size))
        return np.array(scaled), np.array(log_scales)

    def pad(self, G: Matrix) -> Matrix:
        """A factor of S, from a factor G = AᵏW of the predicted P."""
        padding = np.sqrt(DELTA) * row_lengths(G) * np.eye(len(self.A))
        padded: Matrix = np.sqrt(1 + self.mu) * np.concatenate([G, padding], axis=-1)
        return padded

    def correct(self, G: Matrix) -> tuple[Matrix, Matrix]:
        """A factor of the P after a delivery, and the gain M."""
        root = self.pad(G) / np.sqrt(1 - self.lambda_)
        seen = self.C @ root
        widths = row_lengths(seen)
        widths[widths == 0] = 1.0
        seen /= widths
        cell = np.sqrt((self.cell_weight / self.levels) ** 2 * (1 - self.lambda_) + LEAST_CELL)
        innovation = seen @ transpose(seen) + cell * cell * np.eye(len(self.C))
        gain = transpose(np.linalg.solve(innovation, seen @ transpose(root)))
        # The Joseph form: an error in the gain can only make this set larger than the true one.
        after = np.concatenate([root - gain @ seen, gain * cell], axis=-1)
        return after, gain / transpose(widths)


def transpose(stack: Matrix) -> Matrix:
    return np.swapaxes(stack, -1, -2)


def row_lengths(stack: Matrix) -> Matrix:
    lengths: Matrix = np.linalg.norm(stack, axis=-1, keepdims=True)
    return lengths


def stretch(stack: Matrix) -> Matrix:
    """The largest singular value."""
    squares = np.linalg.eigvalsh(stack @ transpose(stack))[..., -1]
    largest: Matrix = np.sqrt(np.maximum(squares, 1e-300))
    return largest


def inverse(factors: Matrix) -> Matrix:
    """W⁻¹, whatever the units of the states."""
    lengths = row_lengths(factors)
    inverted: Matrix = np.linalg.inv(factors / lengths) / transpose(lengths)
    return inverted
