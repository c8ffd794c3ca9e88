"""Searches for the ellipsoid scheme's witness. ``witness.py`` checks what it finds.

How it works. There is one P̄ for each class of gap. Each round replaces it by an upper bound on all
that the gaps of its class can make of all the P̄. That settles their shapes. A linear programme
then finds the best rates and sizes for those shapes. The rounds try only a few gaps of each class,
and leave rounding out unless it matters; the last fit takes every gap, with the checker's bounds.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from msgspec import structs
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import linprog

from ....base.arrays import Matrix
from ...linear.decay import spectral_radius
from ...linear.units import Units
from .gaps import FilterParameters, inverse, row_lengths, spectral_norm, transpose
from .joins import join, join_tightly
from .witness import (
    MARGIN,
    MAX_HORIZON,
    Witness,
    WitnessError,
    class_of,
    factors,
    log_excess,
    log_ratios,
    longest_gap,
    predicted_factors,
    tail_start,
    whole_horizon,
)

_SMALL = 10  # states; beyond that the search is thinned out, to stay within seconds
_GAPS_IN_A_CLASS = 4
# How far log ω_a lies above the plant's own growth. Repeated eigenvalues need the larger ones.
_MARGINS = (3e-4, 2e-3, 1e-2, 4e-2, 0.15)
# Rounding may raise log ω_a by this factor. Beyond it, rounding and not the plant sets the growth.
_ROOM_FOR_ROUNDING = 1.1

T = TypeVar("T")


def find_witness(
    loops: list[FilterParameters], units: Units
) -> tuple[FilterParameters, Witness] | None:
    """The best of these filters and its witness. The search works in ``units``."""
    model, K = units.model(loops[0].model), units.columns(loops[0].K)
    found = _from_any_start([replace(loop, model=model, K=K) for loop in loops])
    if found is None:
        return None
    loop, witness = found
    P = np.array(witness.P) * np.outer(units.as_norm().scale, units.as_norm().scale)
    return replace(loop, model=loops[0].model, K=loops[0].K), structs.replace(witness, P=P.tolist())


def holds_without_rounding(loop: FilterParameters, witness: Witness) -> bool:
    """Whether the witness would do for a filter in exact arithmetic. This certifies nothing."""
    W, K = factors(witness, loop.model.states), witness.horizon
    powers, log_scales = _powers(loop.model.A, K + tail_start(loop, witness.gaps))
    log_omega_1, log_omega_a, whiten = np.log(witness.omega_1), np.log(witness.omega_a), inverse(W)
    if not np.log(spectral_norm(whiten @ powers[K] @ W).max()) + log_scales[K] <= K * log_omega_a:
        return False
    for k in np.array_split(np.arange(1, len(powers)), len(powers) // 256 + 1):
        after = whiten[class_of(k, witness.gaps), None] @ loop.correct(powers[k, None] @ W)[0]
        ratios = np.log(spectral_norm(after).max(axis=1)) + log_scales[k]
        if not (ratios <= loop.log_target(k, log_omega_1, log_omega_a)).all():
            return False
    return True


def _or_none(search: Callable[[], T | None]) -> T | None:
    """A search may run into sets that overflow or collapse. It has then found nothing."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return search()
    except (np.linalg.LinAlgError, WitnessError):
        return None


def _from_any_start(loops: list[FilterParameters]) -> tuple[FilterParameters, Witness] | None:
    """From a ball or, failing that, from a shape that the plant itself keeps.

    A ball leads to the better rates. But in a large or badly scaled plant it is too far from
    any shape that contracts, and slow modes leave room only for the least λ, which comes last.
    """
    A = loops[0].model.A
    count = 4 if len(A) <= _SMALL else 2
    from_ball = _or_none(lambda: _find(loops[:count], np.eye(len(A))))
    return from_ball or _or_none(lambda: _find(loops[-count:], _invariant_shape(A)))


def _invariant_shape(A: Matrix) -> Matrix:
    """A factor of a P with A P Aᵀ ≺ r²P, for an r just above the spectral radius."""
    radius = max(spectral_radius(A) + _MARGINS[0], 0.5)
    P = solve_discrete_lyapunov(A / radius, np.eye(len(A)))
    return np.array(np.linalg.cholesky((P + P.T) / 2), dtype=float)


def _find(loops: list[FilterParameters], start: Matrix) -> tuple[FilterParameters, Witness] | None:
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
    shapes = search.thicken(max(shapes, tight, key=lambda s: s.merit))
    careful = _Search(loop, classes=14 if small else 5, with_rounding=True)
    if shapes.merit > 0 and careful.rate(shapes.W, shapes.log_omega_a).merit < 0.98 * shapes.merit:
        # These sets are so thin that rounding matters, so let them adapt to it.
        shapes = careful.improve(shapes, 30, join)
        tight = careful.improve(shapes, 8, join_tightly)
        shapes = careful.thicken(max(shapes, tight, key=lambda s: s.merit))
    witness = search.finish(shapes)
    return None if witness is None else (loop, witness)


def _class_edges(tau_max: int, classes: int) -> list[int]:
    """The shortest gap of each class.

    All gaps of a class share one P̄, so a wide class costs rate. That matters most near τ_max: it
    is the gap of a loop that is left alone, and the target t_k turns there from ω₁ to ω_a. The
    candidates are listed by how much they help, and the first few different ones are taken.
    """
    tau = tau_max
    needed = [1, tau, tau + 1]  # the shortest gap; a full wait; a full wait and one loss
    coarse = [0.6 * tau, 2 * tau]  # split the early samples, and the bursts, in two
    finer = [0.25 * tau, 0.85 * tau, 1.3 * tau, 5 * tau, 2]
    finest = [0.95 * tau, 1.15 * tau, 1.6 * tau, 3 * tau]
    different = dict.fromkeys(max(1, round(edge)) for edge in needed + coarse + finer + finest)
    return sorted(list(different)[:classes])


def _powers(A: Matrix, highest: int) -> tuple[Matrix, Matrix]:
    """Aᵏ for k = 0 … highest, as a matrix of unit size and the logarithm of its scale."""
    scaled, log_scales = [np.eye(len(A))], [0.0]
    for _ in range(highest):
        power = A @ scaled[-1]
        if not power.any():  # A is nilpotent, and all that is left of a set is rounding
            power = 1e-12 * np.eye(len(A))
        size = float(np.abs(power).max())
        scaled.append(power / size)
        log_scales.append(log_scales[-1] + np.log(size))
    return np.array(scaled), np.array(log_scales)


class _Candidate(NamedTuple):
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
    def __init__(self, loop: FilterParameters, classes: int, with_rounding: bool = False) -> None:
        self._with_rounding = with_rounding
        self.loop, A = loop, loop.model.A
        self._radius = spectral_radius(A)
        self._horizon = int(np.clip(5e7 / len(A) ** 2 / classes, 1000, MAX_HORIZON))
        self._shortest = _class_edges(loop.tau_max, classes)
        longest = max(50 * loop.tau_max, 1000)  # stands for the last class, which has no end
        ends = [*(gap - 1 for gap in self._shortest[1:]), longest]
        self._gaps = np.geomspace(self._shortest, ends, _GAPS_IN_A_CLASS).round().astype(int).T
        powers, log_scales = _powers(A, longest)
        self._powers, self._log_scales = powers[self._gaps], log_scales[self._gaps]

    def begin(self, start: Matrix, margin: float) -> _Candidate:
        W = np.tile(start, (len(self._shortest), 1, 1))
        return _Candidate(W, 0.0, float(np.log(max(1.0, self._radius))) + margin)

    def improve(
        self, shapes: _Candidate, rounds: int, cover: Callable[[Matrix], Matrix]
    ) -> _Candidate:
        W, log_omega_1, log_omega_a = shapes
        for _ in range(rounds):
            images, log_scales = self._images(W, log_omega_a)
            weights = log_scales - self.loop.log_target(self._gaps, log_omega_1, log_omega_a)
            images = images * np.exp(np.clip(weights, -60, 60))[:, :, None, None, None]
            joined = cover(images.reshape(len(W), -1, *images.shape[-2:]))
            growth = np.log(spectral_norm(inverse(W) @ joined))
            W = joined / row_lengths(joined).max()
            log_omega_1 += 0.5 * np.clip(growth.mean(), -1, 1) / self.loop.tau_max
            log_omega_1 = float(np.clip(log_omega_1, -2, 1))
        return self.rate(W, log_omega_a)

    def thicken(self, shapes: _Candidate) -> _Candidate:
        """Thicken the sets as far as costs next to no duty: a needle makes for a huge gain."""
        P = shapes.W @ transpose(shapes.W)
        ball = row_lengths(shapes.W).max(axis=1, keepdims=True) ** 2 * np.eye(P.shape[-1])
        for thickness in 10.0 ** -np.arange(2, 16):
            thicker = self.rate(np.linalg.cholesky(P + thickness * ball), shapes.log_omega_a)
            if thicker.merit >= 0.998 * shapes.merit:
                return thicker
        return shapes

    def finish(self, shapes: _Candidate) -> Witness | None:
        """Fit the rates to every gap. A stable plant may bear any attack, with ω_a = 1."""
        witness = self._fit_every_gap(shapes.W, shapes.log_omega_a, may_raise=True)
        if witness is None or self._radius >= 1:
            return witness
        unbeatable = _or_none(lambda: self._fit_every_gap(shapes.W, 0.0, may_raise=False))
        nearly_as_fast = unbeatable and unbeatable.omega_1 <= witness.omega_1**0.8
        return unbeatable if nearly_as_fast else witness

    def _fit_every_gap(self, W: Matrix, log_omega_a: float, may_raise: bool) -> Witness | None:
        trials = np.unique(np.geomspace(1, self._horizon, 60).astype(int))
        if may_raise:
            powers, log_scales = _powers(self.loop.model.A, self._horizon)
            growth = np.log(spectral_norm(inverse(W) @ powers[trials, None] @ W)).max(axis=1)
            needed = (growth + log_scales[trials] + 3 * MARGIN) / trials
            log_omega_a = max(log_omega_a, needed.min())
        horizon, raised = self._find_horizon(W, trials, log_omega_a)
        if not raised <= _ROOM_FOR_ROUNDING * log_omega_a:
            return None
        count = whole_horizon(self.loop, horizon) + tail_start(self.loop, self._shortest) + 1
        ratios = log_ratios(self.loop, W, self._shortest, float(np.exp(raised)), count)
        W, log_omega_1, _ = self._fit(W, np.arange(1, count), ratios, raised)
        if log_omega_1 > -1e-9:
            return None
        P = W @ transpose(W)
        omega_1, omega_a = np.exp([log_omega_1, raised]).tolist()
        return Witness(omega_1, omega_a, horizon, self._shortest, ((P + transpose(P)) / 2).tolist())

    def _find_horizon(self, W: Matrix, trials: Any, log_omega_a: float) -> tuple[int, float]:
        """The first K that meets (11), with rounding; or else the K that needs the least ω_a."""
        omega_a, steps, least = float(np.exp(log_omega_a)), 0, (np.inf, 1)
        sets = self.loop.predictions(W @ transpose(W), omega_a, longest_gap(self.loop, omega_a))
        for K in trials[trials >= self.loop.tau_max].tolist():
            excess = log_excess(W, next(islice(sets, K - steps, None))) + 3 * MARGIN
            if excess <= 0:
                return K, log_omega_a
            steps, least = K + 1, min(least, (excess / K, K))
        return least[1], log_omega_a + least[0]

    def rate(self, W: Matrix, log_omega_a: float) -> _Candidate:
        """These shapes, with the best sizes and ω₁ for the gaps that are tried."""
        images, log_scales = self._images(W, log_omega_a)
        ratios = np.log(spectral_norm(inverse(W)[:, None, None] @ images)) + log_scales[:, :, None]
        return self._fit(W, self._gaps.ravel(), ratios.reshape(-1, len(W)), log_omega_a)

    def _images(self, W: Matrix, log_omega_a: float) -> tuple[Matrix, Matrix]:
        """A factor of F_k(P̄_j), indexed by k's class, by k and by j; and the log of its scale."""
        if not self._with_rounding:
            return self.loop.correct(self._powers[:, :, None] @ W)[0], self._log_scales
        omega_a, k = float(np.exp(log_omega_a)), self._gaps
        longest = longest_gap(self.loop, omega_a)
        stream = self.loop.predictions(W @ transpose(W), omega_a, longest)
        sets = np.array(list(islice(stream, k.max() + 1)))[k.ravel()]
        G = predicted_factors(sets, k.ravel(), longest).reshape(*k.shape, *W.shape)
        return self.loop.correct_guarded(G)[0], k * log_omega_a

    def _fit(self, W: Matrix, gaps: Any, ratios: Matrix, log_omega_a: float) -> _Candidate:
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
            return _Candidate(W, 1.0, log_omega_a)
        return _Candidate(W * np.exp(found.x[:-1])[:, None, None], float(found.x[-1]), log_omega_a)
