"""A linear loop under losses: one matrix for each thing that can happen at a step."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..linear.arithmetic import EPSILON
from ..linear.decay import spectral_radius

_HUGE = 1e12
_MOST_STEPS = 20_000
_MOST_NUMBERS = 10**7  # in a stack of powers


class Mode(NamedTuple):
    """z⁺ = F z + G w + F_v v, and (x, u) = H z + H_v v. The loop has G."""

    F: Matrix
    H: Matrix
    F_v: Matrix
    H_v: Matrix


class SwitchedLoop(NamedTuple):
    """After a delivery come ``period`` − 1 held steps, and then losses until the next one."""

    delivered: Mode
    held: Mode
    lost: Mode
    G: Matrix  # by which a disturbance of x moves z
    period: int
    retry: int = 1  # the steps that each loss lasts

    def gap(self, burst: int) -> Matrix:
        """The map from one delivery to the next, with this many losses between them."""
        power = np.linalg.matrix_power
        found: Matrix = power(self.lost.F, burst * self.retry) @ power(self.held.F, self.period - 1)
        return found @ self.delivered.F

    def balanced(self) -> "SwitchedLoop":
        """The same loop, with each entry of z scaled by a power of two that suits it."""
        from scipy.linalg import matrix_balance

        sizes = np.abs(self.delivered.F) + np.abs(self.lost.F)
        np.fill_diagonal(sizes, 0)
        scale = matrix_balance(sizes, permute=False, separate=True)[1][0][:, None]
        delivered, held, lost = (
            Mode(F * scale.T / scale, H * scale.T, F_v / scale, H_v)
            for F, H, F_v, H_v in (self.delivered, self.held, self.lost)
        )
        return SwitchedLoop(delivered, held, lost, self.G / scale, self.period, self.retry)

    def discounted(self, omega_1: float, omega_a: float) -> "SwitchedLoop":
        """The loop that is stable just if this one keeps to these rates: see ``graphs.rates``."""
        delivered, held = (
            mode._replace(F=mode.F / omega_1) for mode in (self.delivered, self.held)
        )
        lost = self.lost._replace(F=self.lost.F / omega_a)
        return self._replace(delivered=delivered, held=held, lost=lost)

    def gaps(self, longest: int) -> "Gaps":
        """``gap`` for every burst up to ``longest``, or until the map is too large to matter."""
        after, after_errors = _powers(self.held.F, self.period - 1, np.inf)
        steps = min(longest * self.retry, _MOST_STEPS, _MOST_NUMBERS // self.lost.F.size)
        lost, errors = (each[:: self.retry] for each in _powers(self.lost.F, steps, _HUGE))
        share, norm = rounding_of_product(len(self.G)), np.linalg.norm
        # A state that no delivery reads cannot carry anything from one gap to the next.
        read = self.delivered.F.any(axis=0) | (not self.delivered.F.any())
        first = after[-1] @ self.delivered.F[:, read]
        first_error = (after_errors[-1] + share * norm(after[-1])) * norm(self.delivered.F)
        sizes = norm(lost, axis=(1, 2))
        errors = errors * (norm(first) + first_error) + sizes * (first_error + share * norm(first))
        return Gaps(lost[:, read] @ first, errors)

    def every_gap(self, longest: int) -> "Gaps | None":
        """As ``gaps``, where the last error also covers all longer bursts; None if none can.

        In a burst some states stay exactly as they are. If the rest are stable under the map S,
        then all that z can still move is Σ Sⁱ times its last move.
        """
        F = self.lost.F
        moves = (np.eye(len(F)) != F).any(axis=1)
        if spectral_radius(S := F[np.ix_(moves, moves)] if moves.any() else np.zeros((1, 1))) >= 1:
            return None
        settling = int(np.log(1e-7) / np.log(max(spectral_radius(S), 0.1))) + 2 * len(F)
        powers, errors = _powers(S, min(settling, longest, _MOST_NUMBERS // F.size), _HUGE)
        sizes = np.linalg.norm(powers, axis=(1, 2)) + errors
        if not sizes[-1] < 0.5:
            return None
        lost, lost_errors = _powers(F, len(powers) - 1, np.inf)
        last_move = np.linalg.norm(lost[-1] - lost[-2]) + lost_errors[-2:].sum()
        gaps = self.gaps(bursts := -(-(len(powers) - 1) // self.retry))
        gaps.errors[-1] += 4 * sizes.sum() * last_move * np.linalg.norm(self.gap(0))
        return gaps if len(gaps.G) == bursts + 1 else None


class Gaps(NamedTuple):
    G: Matrix  # a stack, by the length of the burst
    errors: Matrix  # each bounds the 2-norm of the rounding in its G


def rounding_of_product(size: int) -> float:
    """Bounds the error of a product of two matrices, as a share of that of their F-norms."""
    return (4 * size + 100) * EPSILON


def _powers(F: Matrix, highest: int, largest: float) -> tuple[Matrix, Matrix]:
    """I, F, F², … and a bound on each one's error: every product's, moved on by the later ones."""
    powers, sizes, errors = [np.eye(len(F))], np.ones(highest + 1), np.zeros(highest + 1)
    share = rounding_of_product(len(F)) * np.linalg.norm(F)
    with np.errstate(all="ignore"):
        while (k := len(powers)) <= highest and sizes[k - 1] < largest:
            powers.append(F @ powers[-1])
            errors[k] = share * (sizes[:k] @ sizes[:k][::-1])
            sizes[k] = np.linalg.norm(powers[-1]) + errors[k]
    return np.array(powers), errors[: len(powers)]
