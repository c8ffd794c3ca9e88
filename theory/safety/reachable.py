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
_PROGRAMS_FOR_AN_ELLIPSOID: Final = 4


class Group(NamedTuple):
    """Pushes that share an ellipsoid. It holds their effect while each is within its bound."""

    pushes: Integers
    bounds: Matrix
    ellipsoid: Ellipsoid


class Reachable(NamedTuple):
    groups: list[Group]
    by_start: Ellipsoid  # what is left of x₀
    by_unit_jumps: list[Ellipsoid]  # what is left of a rise of 1, in each entry of r
    by_errors: Ellipsoid  # the effect of an error of norm 1 in every gap
    is_proved: bool

    def by_pushes(self, bounds: Matrix) -> list[Ellipsoid]:
        scales = (float((bounds[group.pushes] / group.bounds).max()) for group in self.groups)
        return [group.ellipsoid.scaled(s) for group, s in zip(self.groups, scales, strict=True)]

    def by_jump(self, jump: Matrix) -> list[Ellipsoid]:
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
    problem: Problem, tables: GapTables, bounds: Matrix, asked: int, limit: WorkLimit
) -> Reachable | None:
    """Return ellipsoids that are tight for the first ``asked`` signals; None if there are none.

    ``bounds`` are on the pushes. Each push gets an ellipsoid of its own if the limit can pay for
    that, since a box lies loosely within one.
    """
    maps = tables.maps
    size = maps.shape[1]
    weights = _weights_for(tables, asked)
    pushes = _active(tables, bounds)
    for_each = _PROGRAMS_FOR_AN_ELLIPSOID * work_to_solve([size] * 6)
    if problem.Gamma is not None or (len(pushes) + 5) * for_each < limit.work_left / 2:
        parts = [pushes[[row]] for row in range(len(pushes))]
    else:
        parts = [pushes] if len(pushes) else []

    def fitted(covers: Matrix, contained: Matrix, contractions: Matrix) -> Ellipsoid | None:
        return invariant_ellipsoid(maps, covers, contained, contractions, weights, limit)

    def for_pushes(part: Integers, contractions: Matrix) -> Ellipsoid | None:
        covers = _covers(tables.gaps, part, bounds)
        return fitted(covers, _covers(tables.first_bursts, part, bounds), contractions)

    def for_errors(contractions: Matrix) -> Ellipsoid | None:
        return fitted(np.tile(np.eye(size), (len(maps), 1, 1)), np.eye(size)[None], contractions)

    def for_points(points: Matrix) -> Ellipsoid | None:
        contained = points[:, :, None] * points[:, None, :]
        return fitted(np.zeros(maps.shape), contained, _SHARE_WITH_NO_PUSH * contractions)

    # The largest share that works is not always the best, so go on for as long as that gains.
    least_cost = np.inf
    contractions = np.zeros(len(maps))
    for share in _SHARES:
        trial = contractions_for(maps, share)
        found = for_pushes(pushes, trial) if len(pushes) else for_errors(trial)
        cost = np.inf if found is None else float(np.trace(found.factor.T @ weights @ found.factor))
        if cost < least_cost:
            least_cost = cost
            contractions = trial
        elif least_cost < np.inf:
            break
    if least_cost == np.inf:
        return None

    spans = tables.gaps + tables.first_bursts
    jumps = np.concatenate([span.jumps for span in spans])
    has_jumps = any(step for step, _ in problem.setpoints)
    ellipsoids = [
        for_errors(contractions),
        for_points(np.hstack([span.map for span in tables.first_bursts]).T),
        *(for_points(has_jumps * jumps[:, :, entry]) for entry in range(jumps.shape[2])),
        *(for_pushes(part, contractions) for part in parts),
    ]
    proved = [each for each in ellipsoids if each is not None]
    if len(proved) < len(ellipsoids):
        return None
    by_errors, by_start, *others = proved
    by_jumps, by_pushes = others[: jumps.shape[2]], others[jumps.shape[2] :]
    groups = [Group(part, bounds[part], each) for part, each in zip(parts, by_pushes, strict=True)]
    return Reachable(groups, by_start, by_jumps, by_errors, is_proved=True)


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
    """The pushes that move ζ at all."""
    spans = tables.gaps + tables.first_bursts
    moves = np.any([span.pushes.any(axis=(0, 1)) for span in spans], axis=0)
    return np.flatnonzero(moves & (bounds > 0))


def _covers(spans: list[Span], pushes: Integers, bounds: Matrix) -> Matrix:
    weighed = (span.pushes[:, :, pushes] * bounds[pushes] for span in spans)
    return np.array([cover_of(each.swapaxes(0, 1).reshape(each.shape[1], -1)) for each in weighed])


def _weights_for(tables: GapTables, asked: int) -> Matrix:
    """Σ λ λᵀ over the rows that a search will meet: those of the signals, and of their past."""
    rows = np.array([reading.map[:asked] for reading in tables.readings])
    rows = rows / np.linalg.norm(rows, axis=2).max(axis=0, initial=1e-300)[:, None]
    flat = rows.reshape(-1, rows.shape[2])
    now = flat.T @ flat + 1e-6 * np.eye(flat.shape[1])
    past = np.array(solve_discrete_lyapunov(tables.maps[0].T, now), dtype=float)
    weights: Matrix = now / np.trace(now) + past / np.trace(past) + 1e-4 * np.eye(len(now))
    return weights
