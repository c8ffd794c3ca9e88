"""All that the loop's offset ζ can be at a delivery, as a sum of ellipsoids: one for each cause."""

from typing import Final, NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ...base.arrays import Integers, Matrix
from ..margins.conic import work_to_solve
from ..work import WorkLimit
from .ellipsoids import Ellipsoid, contractions_for, invariant_ellipsoid
from .gap_tables import GapTables, Span
from .problem import Problem, cover_of

_SHARES: Final = (0.5, 0.25, 0.1, 0.03, 0.005)  # of each gap's own rate, that a_d may be
_SHARE_WITH_NO_PUSH: Final = 0.2  # of those a_d, for a transient
# For an estimate of the work:
_PROGRAMS_FOR_AN_ELLIPSOID: Final = 4
_INEQUALITIES_IN_A_PROGRAM: Final = 6
_OTHER_ELLIPSOIDS: Final = 5  # beside those of the pushes


class Group(NamedTuple):
    """Pushes that share an ellipsoid. It holds their effect while each is within its bound."""

    pushes: Integers
    bounds: Matrix
    ellipsoid: Ellipsoid


class Reachable(NamedTuple):
    """ζ is a sum of one point from each of these ellipsoids, each scaled to its cause."""

    groups: list[Group]
    by_start: Ellipsoid  # what is left of x₀
    by_unit_jumps: list[Ellipsoid]  # what is left of a rise of 1, for each kind of jump
    by_errors: Ellipsoid  # the effect of an error of norm 1 in every gap
    is_proved: bool

    def by_pushes(self, bounds: Matrix) -> list[Ellipsoid]:
        """Return each group's ellipsoid, scaled to hold pushes within these bounds."""
        ellipsoids = []
        for group in self.groups:
            scale = float((bounds[group.pushes] / group.bounds).max())
            ellipsoids.append(group.ellipsoid.scaled(scale))
        return ellipsoids

    def by_jump(self, jump: Matrix) -> list[Ellipsoid]:
        """Return the ellipsoids that hold what is left of this jump of r."""
        pairs = zip(self.by_unit_jumps, np.abs(jump).tolist(), strict=True)
        return [ellipsoid.scaled(size) for ellipsoid, size in pairs if size]

    def doubt(self, tables: GapTables, bounds: Matrix, jumps: Matrix, rows: Matrix) -> float:
        """Return a bound on what rounding adds to a signal that one of these rows reads."""
        if tables.rounding * self.by_errors.radius > 0.5:
            return np.inf
        ellipsoids = [*self.by_pushes(bounds), self.by_start, *self.by_jump(jumps)]
        largest_z = 2 * (sum(each.radius for each in ellipsoids) + tables.rest_size)
        in_last_gap = np.linalg.norm(rows, axis=1).max()
        return float(tables.rounding * largest_z * (self.by_errors.reach(rows).max() + in_last_gap))


def proved_reach(
    problem: Problem, tables: GapTables, bounds: Matrix, asked: int, work_limit: WorkLimit
) -> Reachable | None:
    """Return ellipsoids that are tight for the first ``asked`` signals; None if there are none.

    ``bounds`` are on the pushes.
    """
    pushes = _active(tables, bounds)
    parts = _grouped(problem, pushes, size=len(tables.gaps[0].map), work_limit=work_limit)
    fitter = _Fitter(tables, bounds, asked, work_limit)
    contractions = fitter.best_contractions(pushes)
    if contractions is None:
        return None

    jumps = np.concatenate([span.jumps for span in tables.gaps + tables.first_bursts])
    if problem.last_change == 0:  # r never jumps, so its ellipsoids are points
        jumps[:, :, :-1] = 0
    starts = np.hstack([span.map for span in tables.first_bursts]).T
    by_errors = fitter.for_errors(contractions)
    by_start = fitter.for_points(starts, contractions)
    by_jumps = [fitter.for_points(each, contractions) for each in np.moveaxis(jumps, 2, 0)]
    by_pushes = [fitter.for_pushes(part, contractions) for part in parts]
    if by_errors is None or by_start is None or not all(by_jumps + by_pushes):
        return None

    groups = []
    for part, ellipsoid in zip(parts, filter(None, by_pushes), strict=True):
        groups.append(Group(part, bounds[part], ellipsoid))
    return Reachable(groups, by_start, list(filter(None, by_jumps)), by_errors, is_proved=True)


def _grouped(
    problem: Problem, pushes: Integers, size: int, work_limit: WorkLimit
) -> list[Integers]:
    """Return the pushes in groups that share an ellipsoid.

    A box lies loosely within an ellipsoid, so each push gets its own if the work allows. Under
    uncertainty it always does, since each is then scaled to a bound of its own.
    """
    if len(pushes) == 0:
        return []
    for_each = _PROGRAMS_FOR_AN_ELLIPSOID * work_to_solve([size] * _INEQUALITIES_IN_A_PROGRAM)
    is_affordable = (len(pushes) + _OTHER_ELLIPSOIDS) * for_each < work_limit.work_left / 2
    if problem.Gamma is not None or is_affordable:
        return [pushes[[row]] for row in range(len(pushes))]
    return [pushes]


class _Fitter:
    """Fits an invariant ellipsoid to each cause. A method returns None if it proves none."""

    def __init__(
        self, tables: GapTables, bounds: Matrix, asked: int, work_limit: WorkLimit
    ) -> None:
        self._tables = tables
        self._maps = tables.maps
        self._bounds = bounds
        self._weights = _weights_for(tables, asked)
        self._work_limit = work_limit

    def best_contractions(self, pushes: Integers) -> Matrix | None:
        """Return the a_d that give the least ellipsoid for all these pushes together."""
        # The largest share that works is not always the best, so go on for as long as that gains.
        least_cost = np.inf
        best = None
        for share in _SHARES:
            trial = contractions_for(self._maps, share)
            found = self.for_pushes(pushes, trial) if len(pushes) else self.for_errors(trial)
            cost = np.inf
            if found is not None:
                cost = float(np.trace(found.factor.T @ self._weights @ found.factor))
            if cost < least_cost:
                least_cost = cost
                best = trial
            elif best is not None:
                break
        return best

    def for_pushes(self, pushes: Integers, contractions: Matrix) -> Ellipsoid | None:
        """Return one that holds all that these pushes can do."""
        covers = _covers(self._tables.gaps, pushes, self._bounds)
        contained = _covers(self._tables.first_bursts, pushes, self._bounds)
        return self._fitted(covers, contained, contractions)

    def for_errors(self, contractions: Matrix) -> Ellipsoid | None:
        """Return one that holds the effect of an error of norm 1 in every gap."""
        ball = np.eye(self._maps.shape[1])
        return self._fitted(np.tile(ball, (len(self._maps), 1, 1)), ball[None], contractions)

    def for_points(self, points: Matrix, contractions: Matrix) -> Ellipsoid | None:
        """Return one that holds these states, and all that becomes of them with no push."""
        contained = points[:, :, None] * points[:, None, :]
        no_pushes = np.zeros(self._maps.shape)
        return self._fitted(no_pushes, contained, _SHARE_WITH_NO_PUSH * contractions)

    def _fitted(self, covers: Matrix, contained: Matrix, contractions: Matrix) -> Ellipsoid | None:
        return invariant_ellipsoid(
            self._maps, covers, contained, contractions, self._weights, self._work_limit
        )


def estimated_reach(tables: GapTables, bounds: Matrix) -> Reachable:
    """Return a guess from the loop with no loss. It only guides a search for attacks."""
    quiet = tables.maps[0]
    contractions = contractions_for(quiet[None], 0.5)
    a = float(contractions[0])

    def ellipsoid_of(Q: Matrix) -> Ellipsoid:
        values, vectors = np.linalg.eigh(Q)
        return Ellipsoid(2 * vectors * np.sqrt(np.abs(values)), contractions)

    def ball(points: Matrix) -> Ellipsoid:
        return ellipsoid_of(np.eye(len(quiet)) * (points * points).sum(axis=-1).max())

    pushes = _active(tables, bounds)
    cover = _covers(tables.gaps[:1], pushes, bounds)[0]
    Q = np.array(solve_discrete_lyapunov(quiet / np.sqrt(1 - a), cover / a), dtype=float)
    return Reachable(
        groups=[Group(pushes, bounds[pushes], ellipsoid_of(Q))] if len(pushes) else [],
        by_start=ball(np.hstack([span.map for span in tables.first_bursts]).T),
        by_unit_jumps=[ball(jumps) for jumps in np.moveaxis(tables.gaps[-1].jumps, 2, 0)],
        by_errors=ball(np.zeros((1, 1))),
        is_proved=False,
    )


def _active(tables: GapTables, bounds: Matrix) -> Integers:
    """Return the pushes that move ζ at all."""
    spans = tables.gaps + tables.first_bursts
    moves = np.any([span.pushes.any(axis=(0, 1)) for span in spans], axis=0)
    return np.flatnonzero(moves & (bounds > 0))


def _covers(spans: list[Span], pushes: Integers, bounds: Matrix) -> Matrix:
    """Return, for each span, the W that covers these pushes in all its steps."""
    covers = []
    for span in spans:
        by_step = span.pushes[:, :, pushes] * bounds[pushes]
        columns = by_step.swapaxes(0, 1).reshape(by_step.shape[1], -1)
        covers.append(cover_of(columns))
    return np.array(covers)


def _weights_for(tables: GapTables, asked: int) -> Matrix:
    """Return Σ λ λᵀ over the rows that a search will meet: the signals', and their past's."""
    rows = np.array([reading.map[:asked] for reading in tables.readings])
    rows = rows / np.linalg.norm(rows, axis=2).max(axis=0, initial=1e-300)[:, None]
    flat = rows.reshape(-1, rows.shape[2])
    now = flat.T @ flat + 1e-6 * np.eye(flat.shape[1])
    past = np.array(solve_discrete_lyapunov(tables.maps[0].T, now), dtype=float)
    weights: Matrix = now / np.trace(now) + past / np.trace(past) + 1e-4 * np.eye(len(now))
    return weights
