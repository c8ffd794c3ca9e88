"""The predictors among which design chooses: steady Kalman filters for several assumed noises.

A filter that expects a sample only every k steps corrects in a way that suits long bursts. The
more it expects the load to drift, the sooner it learns the load, and the shorter the bursts that
it bears. So the drift is chosen just large enough for the rate of settling that is asked for.
"""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np
from scipy import linalg

from ....base.arrays import Matrix
from ...linear.balance import balanced_units
from ...linear.decay import spectral_radius
from ...linear.feedback import riccati
from ...linear.model import Model
from ...work import WorkLimit
from ..spread import Spread, spread_over
from .predictor import Predictor, predictor_with

# Each is in order of promise, as the search may stop early on a large plant.
_GAPS: Final = (1, 64, 16, 256, 4, 128, 32, 1024)  # in samples
# These two are standard deviations, as multiples of that of each state's disturbance in a step.
_NOISES: Final = (1.0, 30.0, 1000.0, 1e-3)
_DRIFTS: Final = tuple(np.geomspace(1e-4, 100, 13))

# Over a gap in which the plant grows by more, a covariance has no digits left for its small part.
_MOST_GROWTH: Final = 1e7
_NEARLY_THE_SAME: Final = 0.02  # the relative difference between two filters that count as one
_CLEARLY_FASTER: Final = 1.02  # a factor on the rate


class Candidate(NamedTuple):
    predictor: Predictor
    rate: float  # with no loss, its error falls by e^−rate in a step
    noise_gain: float  # the size of the gain by which noise reaches what lasts: the load, or else x̂


class Candidates:
    """Makes the candidates for a loop that samples every ``period`` steps when nothing is lost."""

    def __init__(self, model: Model, period: int) -> None:
        self._model = model
        self._period = period
        self._units = balanced_units(model)
        self._scaled = self._units.model(model)

    def without_load(self, limit: WorkLimit) -> list[Candidate]:
        """Return the filter of each setting that has one."""
        no_load = np.zeros((self._model.states, 0))
        found = [self._kalman(no_load, gap, noise, 0.0, limit) for gap, noise in _settings(limit)]
        return [each for each in found if each]

    def with_load(self, rates: list[float], limit: WorkLimit) -> list[Candidate]:
        """Return, for each setting, the first filter to reach each of the rates, or its fastest."""
        load_B = self._load_directions()
        found = []
        for gap, noise in _settings(limit):
            filters = (self._kalman(load_B, gap, noise, drift, limit) for drift in _DRIFTS)
            found += _first_to_reach(sorted(rates), filters)
        return found

    def _load_directions(self) -> Matrix:
        """Return the directions in which no change of the unmeasured states can pass for a load.

        There is one for each independent output (Pannocchia and Rawlings, 2003).
        """
        A, C = self._scaled.A, self._scaled.C
        moved_unseen = (A - np.eye(len(A))) @ linalg.null_space(C)
        if not moved_unseen.size:
            return np.eye(len(A))
        return np.array(linalg.null_space(moved_unseen.T), dtype=float)

    def _kalman(
        self, load_B: Matrix, gap: int, noise: float, drift: float, limit: WorkLimit
    ) -> Candidate | None:
        """Return the filter for a sample in every ``gap``; None if it is unstable with no loss."""
        states, loads = load_B.shape
        limit.spend(_work_of_a_filter(states + loads))
        A, _, C, _ = predictor_with(self._scaled, load_B, np.zeros(0))
        W = np.diag([1.0] * states + [drift * drift] * loads)
        with np.errstate(all="ignore"):
            over_gap = spread_over(Spread(A, W), gap * self._period)
        if gap > 1 and not np.abs(over_gap.A).max() < _MOST_GROWTH:
            return None
        output_sizes = (C * C).sum(axis=1)
        V = noise * noise * np.diag(np.where(output_sizes > 0, output_sizes, 1.0))
        Z = riccati(over_gap.A.T, C.T, over_gap.W, V)
        if Z is None:
            return None
        M = np.linalg.lstsq(C @ Z @ C.T + V, C @ Z, rcond=None)[0].T
        scaled = predictor_with(self._scaled, load_B, M)
        radius = spectral_radius(scaled.error_map(self._period))
        if not radius < 1 - 1e-9:
            return None
        to_users = self._units.inverse()
        users_M = np.vstack([to_users.rows(M[:states]), M[states:]])
        predictor = predictor_with(self._model, to_users.rows(load_B), users_M)
        rate = -math.log(max(radius, 1e-3)) / self._period
        return Candidate(predictor, rate, float(np.linalg.norm(M[states:] if loads else M)))


def without_near_repeats(candidates: list[Candidate]) -> list[Candidate]:
    """Leave out each that corrects almost as an earlier one does, and leaves the same error."""

    def is_near(matrix: Matrix, other: Matrix) -> bool:
        row_sizes = np.abs(matrix).max(axis=1, keepdims=True)
        return bool((np.abs(matrix - other) <= _NEARLY_THE_SAME * row_sizes).all())

    def is_repeat(new: Predictor, old: Predictor) -> bool:
        return is_near(new.M, old.M) and is_near(new.error_map(0), old.error_map(0))

    kept: list[Candidate] = []
    for each in candidates:
        if not any(is_repeat(each.predictor, earlier.predictor) for earlier in kept):
            kept.append(each)
    return kept


def _work_of_a_filter(size: int) -> float:
    return 2e-3 + 1.5e-7 * size**3


def _settings(limit: WorkLimit) -> Iterator[tuple[int, float]]:
    """Yield each gap with each noise, for as long as the limit allows."""
    for gap in _GAPS:
        for noise in _NOISES:
            yield gap, noise
            if limit.is_reached():
                return


def _first_to_reach(rates: list[float], filters: Iterator[Candidate | None]) -> list[Candidate]:
    """Return the first filter to reach each of the rates, and the fastest that was tried.

    The ``rates`` must rise, and so must the drifts of the ``filters``.
    """
    found = []
    fastest = None
    for each in filters:
        if each is None:
            continue
        if fastest and each.rate < _CLEARLY_FASTER * fastest.rate:
            break  # more drift no longer helps
        fastest = each
        if each.rate >= rates[0]:
            found.append(each)
            rates = [rate for rate in rates if rate > each.rate]
        if not rates:
            break
    if fastest and not any(each is fastest for each in found):
        found.append(fastest)
    return found
