"""Searches for the observer gain and the γ that suit the certificate best.

Kalman gains are the starting points, and BFGS goes on from the best of them. The search only
proposes: the Γ that enters a certificate is computed afresh by ``linear/decay.py``.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ....base.arrays import Matrix
from ...linear.decay import spectral_radius
from ...linear.feedback import riccati
from .minimise import minimise

# Work is counted in operations and not in seconds, so that the result does not depend on the load.
_WORK_FOR_A_START = 3e9
_WORK_FOR_A_CALL = 2e6
_STARTS = 3
_GAMMA_SHARES = (0.02, 0.1, 0.3, 0.6, 0.9)


class Observer(NamedTuple):
    gain: Matrix  # L, or the M in L = A M
    gamma: float
    Gamma: float
    norm_L: float


Objective: TypeAlias = Callable[[float, float, float], float]
"""Of (Γ, ‖L‖, γ); less is better."""


class ObserverSearch:
    """Over the gain, γ or both: whichever is not given."""

    def __init__(
        self, A: Matrix, C: Matrix, lifted: bool, gain: Matrix | None, gamma: float | None
    ) -> None:
        self._A, self._C, self._lifted = A, C, lifted
        self._lift = A if lifted else np.eye(len(A))
        self._gain_is_free, self._gamma_is_free = gain is None, gamma is None
        self._work = 0.0
        self._most_powers = int(np.clip(4e7 / len(A) ** 3, 2**11, 2**16))
        self.known: list[Observer] = []
        for start in self._kalman_gains() if gain is None else [gain]:
            radius = spectral_radius(A - self._lift @ start @ C)
            shares = _GAMMA_SHARES if gamma is None else ()
            for rate in [radius + (1 - radius) * share for share in shares] or [gamma or 0.0]:
                if radius < rate < 1 and (found := self._evaluate(start, rate)):
                    self.known.append(found[0])

    def best(self, objective: Objective) -> Observer:
        def score(observer: Observer) -> float:
            return objective(observer.Gamma, observer.norm_L, observer.gamma)

        starts: dict[bytes, Observer] = {}
        for observer in sorted(self.known, key=score):
            if len(starts) < _STARTS and math.isfinite(score(observer)):
                starts.setdefault(observer.gain.tobytes(), observer)
        self.known += [self._refine(start, objective) for start in starts.values()]
        return min(self.known, key=score)

    def _kalman_gains(self) -> list[Matrix]:
        A, C = self._A, self._C
        lengths = np.linalg.norm(C, axis=1)
        noise = np.diag(np.where(lengths > 0, lengths, 1.0) ** 2)
        gains = [np.zeros(C.T.shape)]
        for rate in (1.0, 0.998, 0.99, 0.95, 0.8):
            for weight in 10.0 ** np.arange(-4, 9, 2 if len(A) > 10 else 1):
                P = riccati(A.T / rate, C.T, np.eye(len(A)), weight * noise)
                if P is not None:
                    M = P @ C.T @ np.linalg.pinv(C @ P @ C.T + weight * noise, hermitian=True)
                    gains.append(M if self._lifted else A @ M)
        return gains

    def _refine(self, start: Observer, objective: Objective) -> Observer:
        rows = np.abs(start.gain).max(axis=1, keepdims=True)
        scale = np.maximum(rows, 0.1 * rows.max()) if rows.any() else rows + 1e-3

        def unpack(point: Matrix) -> tuple[Matrix, float]:
            gain = start.gain + scale * point[:-1].reshape(start.gain.shape)
            return gain, start.gamma - (1 - start.gamma) * math.expm1(min(point[-1], 50))

        def cost(point: Matrix) -> tuple[float, Matrix]:
            gain, gamma = unpack(point)
            found = self._evaluate(gain, gamma) if 1e-3 < gamma < 1 - 1e-9 else None
            if found is None:
                return math.inf, point
            (_, _, Gamma, norm_L), Gamma_by_gain, Gamma_by_gamma, norm_by_gain = found
            value, by_Gamma, by_norm, by_gamma = _slopes(objective, Gamma, norm_L, gamma)
            by_gain = scale * (by_Gamma * Gamma_by_gain + by_norm * norm_by_gain)
            by_gamma = (gamma - 1) * (by_gamma + by_Gamma * Gamma_by_gamma)
            gradient = np.append(by_gain * self._gain_is_free, by_gamma * self._gamma_is_free)
            return (value, gradient) if np.isfinite(gradient).all() else (math.inf, point)

        limit = self._work + _WORK_FOR_A_START
        with np.errstate(all="ignore"):
            end = minimise(cost, np.zeros(start.gain.size + 1), partial(self._within, limit))
        found = self._evaluate(*unpack(end))
        return found[0] if found else start

    def _within(self, limit: float) -> bool:
        return self._work < limit

    def _evaluate(
        self, gain: Matrix, gamma: float
    ) -> tuple[Observer, Matrix, float, Matrix] | None:
        """The observer, with ∂Γ/∂gain, ∂Γ/∂γ and ∂‖L‖/∂gain; None if Γ is out of reach."""
        L = self._lift @ gain
        found = self._powers((self._A - L @ self._C) / gamma)
        if found is None:
            return None
        powers, sums = found
        s, row = np.unravel_index(sums.argmax(), sums.shape)
        Gamma = float(sums[s, row])
        # Γ = uᵀGˢv for a unit vector u and signs v, so ∂Γ/∂G = Σₜ (uᵀGᵗ)ᵀ(Gˢ⁻¹⁻ᵗv)ᵀ.
        by_matrix = powers[:s, row].T @ (powers[:s] @ np.sign(powers[s, row]))[::-1]
        widest = np.abs(L).sum(axis=1).argmax()
        return (
            Observer(gain, gamma, Gamma, float(np.abs(L[widest]).sum())),
            -self._lift.T @ by_matrix @ self._C.T / gamma,
            float(-s * Gamma / gamma),
            np.outer(self._lift[widest], np.sign(L[widest])),
        )

    def _powers(self, G: Matrix) -> tuple[Matrix, Matrix] | None:
        """The powers of G, up to one of norm below 1, and their absolute row sums."""
        n = len(G)
        self._work += _WORK_FOR_A_CALL
        squares = [G]
        with np.errstate(all="ignore"):
            while not (size := np.abs(squares[-1]).sum(axis=1).max()) < 0.999:
                if 2 ** len(squares) > self._most_powers or not size < 1e9:
                    return None
                squares.append(squares[-1] @ squares[-1])
        powers = np.empty((2 ** (len(squares) - 1), n, n))
        powers[0] = np.eye(n)
        for doubling, square in enumerate(squares[:-1]):
            count = 2**doubling
            powers[count : 2 * count] = (powers[:count].reshape(-1, n) @ square).reshape(-1, n, n)
        self._work += len(powers) * n * n * (n + 40)
        return powers, (np.abs(powers).reshape(-1, n) @ np.ones(n)).reshape(-1, n)


def _slopes(objective: Objective, Gamma: float, norm_L: float, gamma: float) -> list[float]:
    """The objective, then its three partial derivatives."""
    value = objective(Gamma, norm_L, gamma)
    steps = (-1e-6 * Gamma, 1e-6 * norm_L + 1e-15, -1e-6 * (1 - gamma))
    moved = (
        objective(Gamma + steps[0], norm_L, gamma),
        objective(Gamma, norm_L + steps[1], gamma),
        objective(Gamma, norm_L, gamma + steps[2]),
    )
    return [value, *((after - value) / step for after, step in zip(moved, steps, strict=True))]
