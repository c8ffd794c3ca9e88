"""Searches for the ellipsoid scheme's witness. ``certificates.witness`` checks what it finds.

There is one P̄ for each class of preceding gap. Each round replaces it by an upper bound on all
that the gaps of its class can make of all the P̄. A linear programme then finds the best rates
and sizes for those shapes.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import linprog

from ..arithmetic import Matrix
from ..certificates.decay import spectral_radius
from ..certificates.gaps import Filter, inverse, row_lengths, stretch, transpose
from ..certificates.witness import MARGIN, MAX_HORIZON, Witness, class_of, log_ratios, tail_start
from .joins import join, join_tightly

_SMALL = 10  # states; beyond that the search is thinned out, to stay within seconds
_GAPS_IN_A_CLASS = 4
# How far log ω_a lies above the plant's own growth. Repeated eigenvalues need the larger ones.
_MARGINS = (3e-4, 2e-3, 1e-2, 4e-2, 0.15)


def find_witness(loops: list[Filter]) -> tuple[Filter, Witness] | None:
    """From a ball or, failing that, from a shape that the plant itself keeps.

    A ball leads to the better rates. But in a large or badly scaled plant it is too far from
    any shape that contracts, and slow modes leave room only for the least λ, which comes last.
    """
    A = loops[0].A
    count = 4 if len(A) <= _SMALL else 2
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return _find(loops[:count], np.eye(len(A))) or _find(loops[-count:], _kept_shape(A))
    except np.linalg.LinAlgError:
        return None


def _kept_shape(A: Matrix) -> Matrix:
    """A factor of a P with A P Aᵀ ≺ r²P, for an r just above the spectral radius."""
    P = solve_discrete_lyapunov(A / (spectral_radius(A) + _MARGINS[0]), np.eye(len(A)))
    return np.array(np.linalg.cholesky((P + P.T) / 2), dtype=float)


def _find(loops: list[Filter], start: Matrix) -> tuple[Filter, Witness] | None:
    """A rough search for each filter and each ω_a, then a long one for the best of them."""
    small, rough = len(start) <= _SMALL, []
    for loop in loops:
        search = _Search(loop, classes=5)
        for margin in _MARGINS if small else _MARGINS[:3]:
            shapes = search.improve(search.begin(start, margin), 20 if small else 10, join)
            rough.append((shapes.merit, loop, margin))
    _, loop, margin = max(rough, key=lambda entry: entry[0])
    search = _Search(loop, classes=14 if small else 5)
    shapes = search.improve(search.begin(start, margin), 40, join)
    tight = search.improve(shapes, 20 if small else 8, join_tightly)
    witness = search.finish(search.round_out(max(shapes, tight, key=lambda s: s.merit)))
    return None if witness is None else (loop, witness)


class _Shapes(NamedTuple):
    """The state of a search. Its rates hold only for the gaps that it has tried."""

    W: Matrix
    log_omega_1: float
    log_omega_a: float

    @property
    def merit(self) -> float:
        """Rises with the duty, and goes on falling where there is no certificate."""
        if self.log_omega_1 >= 0:
            return -self.log_omega_1
        return -self.log_omega_1 / self.log_omega_a


class _Search:
    def __init__(self, loop: Filter, classes: int) -> None:
        self.loop = loop
        self._log_radius = float(np.log(max(1.0, spectral_radius(loop.A))))
        self._horizon = int(np.clip(5e7 / len(loop.A) ** 2 / classes, 1000, MAX_HORIZON))
        tau = loop.tau_max
        longest = max(50 * tau, 1000)
        # A gap of τ_max binds the rate, so the classes are finest there.
        edges = [1, tau, tau + 1, 0.6 * tau, 2 * tau, 0.25 * tau, 0.85 * tau, 1.3 * tau, 5 * tau, 2]
        edges += [0.95 * tau, 1.15 * tau, 1.6 * tau, 3 * tau]
        self._shortest = sorted(list(dict.fromkeys(max(1, round(e)) for e in edges))[:classes])
        ends = [*(gap - 1 for gap in self._shortest[1:]), longest]
        self._gaps = np.geomspace(self._shortest, ends, _GAPS_IN_A_CLASS).round().astype(int).T
        powers, log_scales = loop.powers(longest)
        self._powers, self._log_scales = powers[self._gaps], log_scales[self._gaps]

    def begin(self, start: Matrix, margin: float) -> _Shapes:
        W = np.tile(start, (len(self._shortest), 1, 1))
        return _Shapes(W, 0.0, self._log_radius + margin)

    def improve(self, shapes: _Shapes, rounds: int, cover: Callable[[Matrix], Matrix]) -> _Shapes:
        W, log_omega_1, log_omega_a = shapes
        for _ in range(rounds):
            weights = self._log_scales - self.loop.log_target(self._gaps, log_omega_1, log_omega_a)
            images = self._images(W) * np.exp(np.clip(weights, -60, 60))[:, :, None, None, None]
            joined = cover(images.reshape(len(W), -1, *images.shape[-2:]))
            growth = np.log(stretch(inverse(W) @ joined))
            W = joined / row_lengths(joined).max()
            log_omega_1 += 0.5 * np.clip(growth.mean(), -1, 1) / self.loop.tau_max
            log_omega_1 = float(np.clip(log_omega_1, -2, 1))
        return self._rate(W, log_omega_a)

    def round_out(self, shapes: _Shapes) -> _Shapes:
        """Thicken the sets as far as costs next to no duty: a needle makes for a huge gain."""
        P = shapes.W @ transpose(shapes.W)
        ball = row_lengths(shapes.W).max(axis=1, keepdims=True) ** 2 * np.eye(len(self.loop.A))
        for thickness in 10.0 ** -np.arange(2, 16):
            thicker = self._rate(np.linalg.cholesky(P + thickness * ball), shapes.log_omega_a)
            if thicker.merit >= 0.998 * shapes.merit:
                return thicker
        return shapes

    def finish(self, shapes: _Shapes) -> Witness | None:
        """Fit the rates to every gap up to a horizon beyond which ω_a covers the rest."""
        W, tail = shapes.W, tail_start(self.loop, self._shortest)
        powers, log_scales = self.loop.powers(self._horizon + tail)
        trials = np.unique(np.geomspace(1, self._horizon, 60).astype(int))
        growth = np.log(stretch(inverse(W) @ powers[trials, None] @ W)).max(axis=1)
        needed = (growth + log_scales[trials] + 3 * MARGIN) / trials
        log_omega_a = max(shapes.log_omega_a, needed.min())
        horizon = int(trials[np.argmax(needed <= log_omega_a)])
        count = horizon + tail + 1
        ratios = log_ratios(self.loop, W, self._shortest, powers[:count], log_scales[:count])
        W, log_omega_1, log_omega_a = self._fit(W, np.arange(1, count), ratios, log_omega_a)
        if log_omega_1 > -1e-9:
            return None
        P = W @ transpose(W)
        rates = np.exp([log_omega_1, log_omega_a]).tolist()
        return Witness(
            rates[0], rates[1], horizon, self._shortest, ((P + transpose(P)) / 2).tolist()
        )

    def _rate(self, W: Matrix, log_omega_a: float) -> _Shapes:
        ratios = np.log(stretch(inverse(W)[:, None, None] @ self._images(W)))
        ratios += self._log_scales[:, :, None]
        return self._fit(W, self._gaps.ravel(), ratios.reshape(-1, len(W)), log_omega_a)

    def _images(self, W: Matrix) -> Matrix:
        """A factor of F_k(P̄_j), without Aᵏ's scale, indexed by k's class, by k and by j."""
        return self.loop.correct(self._powers[:, :, None] @ W)[0]

    def _fit(self, W: Matrix, gaps: Any, ratios: Matrix, log_omega_a: float) -> _Shapes:
        """The least ω₁, and sizes s, with log r_kj + s_j − s_c(k) ≤ log t_k for all k and j."""
        classes, loop = len(W), self.loop
        room = loop.log_target(gaps, 0.0, log_omega_a)[:, None] - ratios - 3 * MARGIN
        kinds = np.column_stack([class_of(gaps, self._shortest), np.minimum(gaps, loop.tau_max)])
        sizes, rows, limits = np.eye(classes), [], []
        for target, waited in np.unique(kinds, axis=0):
            rows.append(np.column_stack([sizes - sizes[target], np.full(classes, -waited)]))
            limits.append(room[(kinds == (target, waited)).all(axis=1)].min(axis=0))
        # Where the rate leaves a choice, sets of like size give the smallest constants.
        largest = -np.log(row_lengths(W).max(axis=(1, 2)))
        found = linprog(
            [-1e-6] * classes + [1.0],
            A_ub=np.vstack(rows),
            b_ub=np.clip(np.nan_to_num(np.concatenate(limits), nan=-1e3), -1e3, 1e3),
            bounds=[(size - 30, size) for size in largest] + [(-2, None)],
        )
        if found.x is None:
            return _Shapes(W, 1.0, log_omega_a)
        return _Shapes(W * np.exp(found.x[:-1])[:, None, None], float(found.x[-1]), log_omega_a)
