"""A probability of loss up to which the Kalman filter's expected error stays bounded.

How it works. The filter's covariance Z is no larger than that of a filter with a fixed gain L
(Sinopoli et al., 2004). Ours adds ε diag(C Z Cᵀ) to the noise, with ε = ``LEAST_SHARE``. So apart
from the true noise, which stays bounded, the mean of that Z follows

    Z⁺ = p A Z Aᵀ + (1 − p) [(A − LC) Z (A − LC)ᵀ + ε L diag(C Z Cᵀ) Lᵀ]                       (1)

The last term matters where two outputs nearly repeat each other, as L is then huge. The gain and
the p at which (1) turns unstable are improved in turn, and the checker confirms a p just below.
"""

import math
from typing import Final

import numpy as np

from ....base.arrays import Matrix
from ...linear.decay import spectral_radius
from ...linear.feedback import riccati
from ...linear.kalman import LEAST_SHARE
from ...margins.gaps import rounding_of_product
from ...margins.inequalities import Decrease, Witness, is_proof
from ...margins.symmetric import congruence, packed, unpacked

_MOST_ROUNDS: Final = 40
_MARGINS: Final = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1)  # as shares of p, to try in turn


def proved_probability(A: Matrix, C: Matrix) -> float | None:
    """Return a probability at which the mean square is bounded; None if none is proved."""
    noise = np.eye(len(C))
    Z = riccati(A.T, C.T, np.eye(len(A)), noise)
    if Z is None:
        return None
    tried: list[tuple[_FixedGain, float]] = []  # each with its crossing, which rises
    for _ in range(_MOST_ROUNDS):
        S = C @ Z @ C.T
        S += noise + LEAST_SHARE * np.diag(S.diagonal())
        candidate = _FixedGain(A, C, A @ Z @ C.T @ np.linalg.pinv(S))
        crossing = candidate.crossing()
        best_so_far = tried[-1][1] if tried else 0.0
        if crossing <= best_so_far + 1e-7:
            break
        tried.append((candidate, crossing))
        Z = candidate.steady_covariance(crossing * (1 - 1e-4))
        noise = np.zeros(noise.shape)  # near the crossing, Z dwarfs it
    # The last gain may be too large for the checker's rounding, unlike the first.
    for candidate, crossing in [*tried[-1:], *tried[:1]]:
        for margin in _MARGINS:
            if candidate.is_proved_at(crossing * (1 - margin)):
                return crossing * (1 - margin)
    return None


class _FixedGain:
    """Equation 1 for one gain L, as a linear map of the entries of Z."""

    def __init__(self, A: Matrix, C: Matrix, L: Matrix) -> None:
        self._A = A
        self._C = C
        self._L = L
        self._on_loss = congruence(A)
        self._on_delivery = congruence(A - L @ C)
        for column, row in zip(L.T, C, strict=True):
            self._on_delivery += LEAST_SHARE * congruence(np.outer(column, row))
        self._identity = np.eye(len(self._on_loss))

    def crossing(self) -> float:
        """Return the least p at which the map has the eigenvalue 1, or else 1."""
        if spectral_radius(self._on_delivery) >= 1:
            return 0.0
        change = self._on_loss - self._on_delivery
        inverses = np.linalg.eigvals(np.linalg.solve(self._identity - self._on_delivery, change))
        is_real = np.abs(inverses.imag) < 1e-6 * np.abs(inverses)
        return float(1 / inverses.real[is_real].max(initial=1))

    def steady_covariance(self, p: float) -> Matrix:
        return self._fixed_point(self._mean_map(p))

    def is_proved_at(self, p: float) -> bool:
        """Return whether the checker confirms a P whose mean falls at every step."""
        A, C, L = self._A, self._C, self._L
        n = len(A)
        try:
            P = self._fixed_point(self._mean_map(p).T)
        except np.linalg.LinAlgError:
            return False
        # The mean over a loss and a delivery is one step onto two copies of the error.
        F = np.vstack([math.sqrt(p) * A, math.sqrt(1 - p) * (A - L @ C)])
        error = rounding_of_product(len(C)) * float(np.linalg.norm(np.abs(L) @ np.abs(C)))
        # Twice the last term of equation 1, which covers its own rounding.
        weights = (np.abs(L).T @ np.abs(P) @ np.abs(L)).diagonal()
        added = 2 * LEAST_SHARE * (C.T * weights) @ C
        claim = Decrease(
            {0: 1}, {0: 1}, np.pad(F, ((0, 0), (0, n))), error=error, added=np.pad(added, (0, n))
        )
        return is_proof([claim], Witness(np.array([np.kron(np.eye(2), P)], dtype=float), []))

    def _mean_map(self, p: float) -> Matrix:
        return p * self._on_loss + (1 - p) * self._on_delivery

    def _fixed_point(self, linear_map: Matrix) -> Matrix:
        """Return the X with X = map(X) + I."""
        entries = np.linalg.solve(self._identity - linear_map, packed(np.eye(len(self._A))))
        return unpacked(np.array(entries, dtype=float))
