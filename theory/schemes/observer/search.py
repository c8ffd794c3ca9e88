"""Searches for the observer gain and the γ that suit the certificate best.

Kalman gains are the starting points, and BFGS goes on from the best of them. The search only
proposes: the Γ that enters a certificate is computed afresh by ``linear/decay.py``.
"""

import math
from collections.abc import Callable
from typing import Final, NamedTuple, TypeAlias

import numpy as np

from ....base.arrays import Matrix
from ...linear.decay import spectral_radius
from ...linear.feedback import riccati
from ...work import WorkLimit
from .minimise import minimise

# Work is counted in operations and not in seconds, so that the result does not depend on the load.
_OPERATIONS_IN_A_UNIT: Final = 2**30  # of a WorkLimit
_OPERATIONS_FOR_A_START: Final = 3e9
_OPERATIONS_FOR_A_CALL: Final = 2e6
_STARTS: Final = 3
# Each γ that is tried lies this share of the way from the spectral radius to 1.
_GAMMA_SHARES: Final = (0.02, 0.1, 0.3, 0.6, 0.9)
# Each Kalman gain that is tried makes the error decay at least at one of these rates.
_KALMAN_RATES: Final = (1.0, 0.998, 0.99, 0.95, 0.8)


class Observer(NamedTuple):
    gain: Matrix  # L, or the M in L = A M
    gamma: float
    Gamma: float
    norm_L: float


class _Evaluation(NamedTuple):
    """An observer, with the derivatives of its Γ and of its ‖L‖."""

    observer: Observer
    Gamma_by_gain: Matrix
    Gamma_by_gamma: float
    norm_by_gain: Matrix


Objective: TypeAlias = Callable[[float, float, float], float]
"""A function of (Γ, ‖L‖, γ) that the search minimises."""


class ObserverSearch:
    """Searches over the gain, γ or both: whichever is not given.

    ``gain_is_M`` says that the gain is the M in L = A M, and not L itself.
    """

    def __init__(
        self, A: Matrix, C: Matrix, gain_is_M: bool, gain: Matrix | None, gamma: float | None
    ) -> None:
        self._A = A
        self._C = C
        self._gain_is_M = gain_is_M
        self._gain_to_L = A if gain_is_M else np.eye(len(A))
        self._gain_is_free = gain is None
        self._gamma_is_free = gamma is None
        self._limit = WorkLimit()
        self._most_powers = int(np.clip(4e7 / len(A) ** 3, 2**11, 2**16))
        self.known: list[Observer] = []
        gains = self._kalman_gains() if gain is None else [gain]
        for start in gains:
            self.known += self._observers_with(start, gamma)

    def best(self, objective: Objective) -> Observer:
        """Refine the best few observers that are known, and return the best of all."""

        def score(observer: Observer) -> float:
            return objective(observer.Gamma, observer.norm_L, observer.gamma)

        starts: dict[bytes, Observer] = {}  # by gain, so that no two starts share one
        for observer in sorted(self.known, key=score):
            if len(starts) < _STARTS and math.isfinite(score(observer)):
                starts.setdefault(observer.gain.tobytes(), observer)
        self.known += [self._refine(start, objective) for start in starts.values()]
        return min(self.known, key=score)

    def _kalman_gains(self) -> list[Matrix]:
        """Return the gain 0, and Kalman gains for many rates and many levels of noise."""
        A, C = self._A, self._C
        lengths = np.linalg.norm(C, axis=1)
        noise = np.diag(np.where(lengths > 0, lengths, 1.0) ** 2)
        decades_apart = 2 if len(A) > 10 else 1
        gains = [np.zeros(C.T.shape)]
        for rate in _KALMAN_RATES:
            for weight in 10.0 ** np.arange(-4, 9, decades_apart):
                P = riccati(A.T / rate, C.T, np.eye(len(A)), weight * noise)
                if P is not None:
                    M = P @ C.T @ np.linalg.pinv(C @ P @ C.T + weight * noise, hermitian=True)
                    gains.append(M if self._gain_is_M else A @ M)
        return gains

    def _observers_with(self, gain: Matrix, given_gamma: float | None) -> list[Observer]:
        """Return the observers with this gain, at the given γ or else at a few."""
        radius = spectral_radius(self._A - self._gain_to_L @ gain @ self._C)
        if given_gamma is None:
            gammas = [radius + (1 - radius) * share for share in _GAMMA_SHARES]
        else:
            gammas = [given_gamma]
        evaluations = [self._evaluate(gain, gamma) for gamma in gammas if radius < gamma < 1]
        return [found.observer for found in evaluations if found is not None]

    def _refine(self, start: Observer, objective: Objective) -> Observer:
        """Return the observer that BFGS reaches from ``start``.

        A point holds the change of the gain, with each row in its own scale, and then the
        logarithm of the factor by which 1 − γ changes.
        """
        row_sizes = np.abs(start.gain).max(axis=1, keepdims=True)
        if row_sizes.any():
            scale = np.maximum(row_sizes, 0.1 * row_sizes.max())
        else:
            scale = np.full(row_sizes.shape, 1e-3)

        def gain_and_gamma(point: Matrix) -> tuple[Matrix, float]:
            gain = start.gain + scale * point[:-1].reshape(start.gain.shape)
            gamma = start.gamma - (1 - start.gamma) * math.expm1(min(point[-1], 50))
            return gain, gamma

        def cost(point: Matrix) -> tuple[float, Matrix]:
            forbidden = math.inf, point
            gain, gamma = gain_and_gamma(point)
            found = self._evaluate(gain, gamma) if 1e-3 < gamma < 1 - 1e-9 else None
            if found is None:
                return forbidden
            value, gradient = self._value_and_gradient(objective, found, scale)
            return (value, gradient) if np.isfinite(gradient).all() else forbidden

        self._limit = WorkLimit(_OPERATIONS_FOR_A_START / _OPERATIONS_IN_A_UNIT)
        origin = np.zeros(start.gain.size + 1)
        with np.errstate(all="ignore"):
            end = minimise(cost, origin, lambda: not self._limit.is_reached())
        found = self._evaluate(*gain_and_gamma(end))
        return start if found is None else found.observer

    def _value_and_gradient(
        self, objective: Objective, found: _Evaluation, scale: Matrix
    ) -> tuple[float, Matrix]:
        """Return the objective, and its gradient at a point of ``_refine``, by the chain rule."""
        value, by_Gamma, by_norm, by_gamma = _value_and_slopes(objective, found.observer)
        along_gain = np.zeros(found.observer.gain.shape)
        if self._gain_is_free:
            along_gain = scale * (by_Gamma * found.Gamma_by_gain + by_norm * found.norm_by_gain)
        along_gamma = 0.0
        if self._gamma_is_free:
            along_gamma = (found.observer.gamma - 1) * (by_gamma + by_Gamma * found.Gamma_by_gamma)
        return value, np.append(along_gain, along_gamma)

    def _evaluate(self, gain: Matrix, gamma: float) -> _Evaluation | None:
        """Return the observer with its derivatives; None if its Γ is out of reach."""
        L = self._gain_to_L @ gain
        powers = self._powers((self._A - L @ self._C) / gamma)
        if powers is None:
            return None
        n = len(L)
        row_sums = (np.abs(powers).reshape(-1, n) @ np.ones(n)).reshape(-1, n)
        s, row = np.unravel_index(row_sums.argmax(), row_sums.shape)
        Gamma = float(row_sums[s, row])
        # Γ = uᵀGˢv for a unit vector u and signs v, so ∂Γ/∂G = Σₜ (uᵀGᵗ)ᵀ(Gˢ⁻¹⁻ᵗv)ᵀ.
        signs = np.sign(powers[s, row])
        Gamma_by_G = powers[:s, row].T @ (powers[:s] @ signs)[::-1]
        widest = np.abs(L).sum(axis=1).argmax()  # the row that gives ‖L‖
        return _Evaluation(
            Observer(gain, gamma, Gamma, float(np.abs(L[widest]).sum())),
            Gamma_by_gain=-self._gain_to_L.T @ Gamma_by_G @ self._C.T / gamma,
            Gamma_by_gamma=float(-s * Gamma / gamma),
            norm_by_gain=np.outer(self._gain_to_L[widest], np.sign(L[widest])),
        )

    def _powers(self, G: Matrix) -> Matrix | None:
        """Return the powers of G before one of norm below 1; None if there are too many."""
        n = len(G)
        self._limit.spend(_OPERATIONS_FOR_A_CALL / _OPERATIONS_IN_A_UNIT)
        squares = [G]  # G, G², G⁴, …
        with np.errstate(all="ignore"):
            while True:
                size = np.abs(squares[-1]).sum(axis=1).max()
                if size < 0.999:
                    break
                if 2 ** len(squares) > self._most_powers or not size < 1e9:
                    return None
                squares.append(squares[-1] @ squares[-1])
        powers = np.empty((2 ** (len(squares) - 1), n, n))
        powers[0] = np.eye(n)
        for doubling, square in enumerate(squares[:-1]):
            count = 2**doubling
            powers[count : 2 * count] = (powers[:count].reshape(-1, n) @ square).reshape(-1, n, n)
        self._limit.spend(len(powers) * n * n * (n + 40) / _OPERATIONS_IN_A_UNIT)
        return powers


def _value_and_slopes(
    objective: Objective, observer: Observer
) -> tuple[float, float, float, float]:
    """Return the objective, and its derivatives by Γ, ‖L‖ and γ from finite differences."""
    _, gamma, Gamma, norm_L = observer
    value = objective(Gamma, norm_L, gamma)
    Gamma_step = -1e-6 * Gamma
    norm_step = 1e-6 * norm_L + 1e-15
    gamma_step = -1e-6 * (1 - gamma)
    by_Gamma = (objective(Gamma + Gamma_step, norm_L, gamma) - value) / Gamma_step
    by_norm = (objective(Gamma, norm_L + norm_step, gamma) - value) / norm_step
    by_gamma = (objective(Gamma, norm_L, gamma + gamma_step) - value) / gamma_step
    return value, by_Gamma, by_norm, by_gamma
