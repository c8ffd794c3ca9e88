"""Fits the sets and the rates of a witness to one filter. ``search.py`` says in what order.

How it works. There is one P̄ for each class of gap. Each round replaces it by an upper bound on all
that the gaps of its class can make of all the P̄. That settles their shapes. A linear programme
then finds the best rates and sizes for those shapes. The rounds try only a few gaps of each class,
and leave rounding out unless it matters; the last fit takes every gap, with the checker's bounds.
"""

from collections.abc import Callable
from itertools import islice
from typing import Final, NamedTuple

import numpy as np
from scipy.optimize import linprog

from ....base.arrays import Integers, Matrix
from ...linear.decay import spectral_radius
from .gaps import FilterParameters, inverse, row_lengths, spectral_norm, transpose
from .witness import (
    MARGIN,
    MAX_HORIZON,
    EllipsoidWitness,
    class_of,
    log_excess,
    log_ratios,
    longest_gap,
    predicted_factors,
    tail_start,
    whole_horizon,
)

_GAPS_IN_A_CLASS: Final = 4
_SEARCH_MARGIN: Final = 3 * MARGIN  # so that the checker's own margin is met with ease
# Rounding may raise log ω_a by this factor. Beyond it, rounding and not the plant sets the growth.
_MOST_RAISE_BY_ROUNDING: Final = 1.1
_LEAST_LOG_OMEGA_1: Final = -2


class Shapes(NamedTuple):
    """The state of a search. Its rates hold only for the gaps that it has tried."""

    W: Matrix  # a factor of P̄ for each class
    log_omega_1: float
    log_omega_a: float

    @property
    def merit(self) -> float:
        """Rises with the duty, and goes on falling where there is no certificate."""
        if self.log_omega_1 >= 0:
            return -self.log_omega_1
        return -self.log_omega_1 / self.log_omega_a


class ShapeSearch:
    """The steps of a search, for one filter and at most this many classes of gap."""

    def __init__(
        self, parameters: FilterParameters, classes: int, with_rounding: bool = False
    ) -> None:
        A = parameters.model.A
        self._parameters = parameters
        self._with_rounding = with_rounding
        self._longest_horizon = int(np.clip(5e7 / len(A) ** 2 / classes, 1000, MAX_HORIZON))
        self._shortest = _shortest_gaps(parameters.tau_max, classes)
        longest = max(50 * parameters.tau_max, 1000)  # stands for the end of the last class
        ends = [*(gap - 1 for gap in self._shortest[1:]), longest]
        # The gaps that are tried, with a row for each class.
        self._gaps = np.geomspace(self._shortest, ends, _GAPS_IN_A_CLASS).round().astype(int).T
        powers, log_scales = scaled_powers(A, longest)
        self._powers = powers[self._gaps]
        self._log_scales = log_scales[self._gaps]

    def begin(self, start: Matrix, extra_growth: float) -> Shapes:
        """Return this shape for every class, with log ω_a that much above the plant's growth."""
        W = np.tile(start, (len(self._shortest), 1, 1))
        growth = max(1.0, spectral_radius(self._parameters.model.A))
        return Shapes(W, 0.0, float(np.log(growth)) + extra_growth)

    def improve(self, shapes: Shapes, rounds: int, cover: Callable[[Matrix], Matrix]) -> Shapes:
        """Return the shapes after these rounds, in each of which ``cover`` joins their images."""
        W, log_omega_1, log_omega_a = shapes
        for _ in range(rounds):
            images, log_scales = self._images(W, log_omega_a)
            log_targets = self._parameters.log_target(self._gaps, log_omega_1, log_omega_a)
            over_target = np.exp(np.clip(log_scales - log_targets, -60, 60))
            images = images * over_target[:, :, None, None, None]
            joined = cover(images.reshape(len(W), -1, *images.shape[-2:]))
            log_growth = np.log(spectral_norm(inverse(W) @ joined))
            W = joined / row_lengths(joined).max()
            # Move ω₁ half of the way to where the sets would neither grow nor shrink.
            log_omega_1 += 0.5 * np.clip(log_growth.mean(), -1, 1) / self._parameters.tau_max
            log_omega_1 = float(np.clip(log_omega_1, _LEAST_LOG_OMEGA_1, 1))
        return self.rated(W, log_omega_a)

    def thicken(self, shapes: Shapes) -> Shapes:
        """Return the thickest sets that cost next to no duty: a thin set makes for a huge gain."""
        P = shapes.W @ transpose(shapes.W)
        ball = row_lengths(shapes.W).max(axis=1, keepdims=True) ** 2 * np.eye(P.shape[-1])
        for thickness in 10.0 ** -np.arange(2, 16):
            thicker = self.rated(np.linalg.cholesky(P + thickness * ball), shapes.log_omega_a)
            if thicker.merit >= 0.998 * shapes.merit:
                return thicker
        return shapes

    def rated(self, W: Matrix, log_omega_a: float) -> Shapes:
        """Return these shapes, with the best sizes and ω₁ for the gaps that are tried."""
        images, log_scales = self._images(W, log_omega_a)
        ratios = np.log(spectral_norm(inverse(W)[:, None, None] @ images)) + log_scales[:, :, None]
        return self._fit(W, self._gaps.ravel(), ratios.reshape(-1, len(W)), log_omega_a)

    def least_log_omega_a(self, W: Matrix) -> float:
        """Return the least log ω_a that meets (11) at some horizon, in exact arithmetic."""
        horizons = self._horizons()
        powers, log_scales = scaled_powers(self._parameters.model.A, self._longest_horizon)
        log_growth = np.log(spectral_norm(inverse(W) @ powers[horizons, None] @ W)).max(axis=1)
        return float(((log_growth + log_scales[horizons] + _SEARCH_MARGIN) / horizons).min())

    def witness(self, W: Matrix, log_omega_a: float) -> EllipsoidWitness | None:
        """Return a witness of these shapes, fitted to every gap; None if they do not contract."""
        parameters = self._parameters
        horizon, raised_log_omega_a = self._find_horizon(W, log_omega_a)
        if not raised_log_omega_a <= _MOST_RAISE_BY_ROUNDING * log_omega_a:
            return None
        count = whole_horizon(parameters, horizon) + tail_start(parameters, self._shortest) + 1
        ratios = log_ratios(parameters, W, self._shortest, float(np.exp(raised_log_omega_a)), count)
        fitted = self._fit(W, np.arange(1, count), ratios, raised_log_omega_a)
        if fitted.log_omega_1 > -1e-9:
            return None
        P = fitted.W @ transpose(fitted.W)
        symmetric = (P + transpose(P)) / 2
        omega_1, omega_a = np.exp([fitted.log_omega_1, raised_log_omega_a]).tolist()
        return EllipsoidWitness(omega_1, omega_a, horizon, self._shortest, symmetric.tolist())

    def _horizons(self) -> Integers:
        """Return the horizons K that are tried."""
        return np.unique(np.geomspace(1, self._longest_horizon, 60).astype(int))

    def _find_horizon(self, W: Matrix, log_omega_a: float) -> tuple[int, float]:
        """Return the first K that meets (11) with rounding, and log ω_a.

        If none does, return the K that needs the least ω_a, and the logarithm of that.
        """
        parameters = self._parameters
        omega_a = float(np.exp(log_omega_a))
        stream = parameters.predictions(W @ transpose(W), omega_a, longest_gap(parameters, omega_a))
        items_read = 0
        best_horizon = 1
        least_raise = np.inf
        horizons = self._horizons()
        for horizon in horizons[horizons >= parameters.tau_max].tolist():
            prediction = next(islice(stream, horizon - items_read, None))
            items_read = horizon + 1
            excess = log_excess(W, prediction) + _SEARCH_MARGIN
            if excess <= 0:
                return horizon, log_omega_a
            if excess / horizon < least_raise:
                best_horizon = horizon
                least_raise = excess / horizon
        return best_horizon, log_omega_a + least_raise

    def _images(self, W: Matrix, log_omega_a: float) -> tuple[Matrix, Matrix]:
        """Return a factor of F_k(P̄_j), by k's class, by k and by j; and the log of its scale."""
        parameters = self._parameters
        if not self._with_rounding:
            images, _ = parameters.correct(self._powers[:, :, None] @ W)
            return images, self._log_scales
        k = self._gaps.ravel()
        omega_a = float(np.exp(log_omega_a))
        longest = longest_gap(parameters, omega_a)
        stream = parameters.predictions(W @ transpose(W), omega_a, longest)
        predictions = np.array(list(islice(stream, k.max() + 1)))[k]
        G = predicted_factors(predictions, k, longest).reshape(*self._gaps.shape, *W.shape)
        images, _ = parameters.correct_guarded(G)
        return images, self._gaps * log_omega_a

    def _fit(self, W: Matrix, gaps: Integers, ratios: Matrix, log_omega_a: float) -> Shapes:
        """Return these shapes with the least ω₁, and the sizes that give it.

        ``ratios`` holds log r_kj. The programme's variables are the logarithms s_j of the sizes,
        and then log ω₁. It asks that log r_kj + s_j − s_c(k) ≤ log t_k, for all k and j.
        """
        parameters = self._parameters
        classes = len(W)
        of_losses = parameters.log_target(gaps, 0.0, log_omega_a)
        room = of_losses[:, None] - ratios - _SEARCH_MARGIN
        # Gaps of one class and one wait have the same left side, so only their least room counts.
        waits = np.minimum(gaps, parameters.tau_max)
        kinds = np.column_stack([class_of(gaps, self._shortest), waits])
        identity = np.eye(classes)
        rows = []
        limits = []
        for gap_class, wait in np.unique(kinds, axis=0):
            is_of_kind = (kinds == (gap_class, wait)).all(axis=1)
            rows.append(np.column_stack([identity - identity[gap_class], np.full(classes, -wait)]))
            limits.append(room[is_of_kind].min(axis=0))
        # Where the rate leaves a choice, sets of like size give the smallest constants. So each
        # size is drawn slightly towards the one that gives its set a radius of 1.
        unit_sizes = -np.log(row_lengths(W).max(axis=(1, 2)))
        size_bounds = [(size - 30, size) for size in unit_sizes]
        found = linprog(
            np.append(np.full(classes, -1e-6), 1.0),
            A_ub=np.vstack(rows),
            b_ub=np.clip(np.nan_to_num(np.concatenate(limits), nan=-1e3), -1e3, 1e3),
            bounds=[*size_bounds, (_LEAST_LOG_OMEGA_1, None)],
        )
        if found.x is None:
            return Shapes(W, 1.0, log_omega_a)
        sizes = np.exp(found.x[:-1])
        return Shapes(W * sizes[:, None, None], float(found.x[-1]), log_omega_a)


def scaled_powers(A: Matrix, highest: int) -> tuple[Matrix, Matrix]:
    """Return Aᵏ for k = 0 … highest, each as a matrix of unit size and the log of its scale."""
    scaled = [np.eye(len(A))]
    log_scales = [0.0]
    for _ in range(highest):
        power = A @ scaled[-1]
        if not power.any():  # A is nilpotent, and all that is left of a set is rounding
            power = 1e-12 * np.eye(len(A))
        size = float(np.abs(power).max())
        scaled.append(power / size)
        log_scales.append(log_scales[-1] + np.log(size))
    return np.array(scaled), np.array(log_scales)


def _shortest_gaps(tau_max: int, classes: int) -> list[int]:
    """Return the shortest gap of each class.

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
