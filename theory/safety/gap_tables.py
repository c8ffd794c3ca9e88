"""What each gap does to the loop's offset from rest, for a search that goes a gap at a time.

Under a setpoint r the loop rests at z = Z r. The offset ζ = z − Z r jumps by −Z Δr when r changes.
A mode in which the loop would not rest there, as one that zeroes u, pushes ζ in proportion to r.
That *unrest* counts as one more bounded push for each entry of r, after those of (w, v).

A gap with a burst begins with the deliveries that must lie between two bursts. But a run's first
burst may come sooner. Such an *early start* counts as one more jump: from ζ = 0 to the first ζ, at
one of those deliveries.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Integers, Matrix
from ..margins.coordinates import contracting_factor
from ..margins.gaps import entries_read, powers_of
from ..margins.switched import Mode, SwitchedLoop
from .problem import Problem, Signals

_MOST_NUMBERS: Final = 4 * 10**6  # in the columns of all the gaps


class Span(NamedTuple):
    """Some steps in a row. Its results are ζ after them, or else signals at the last of them."""

    map: Matrix  # from ζ before them
    pushes: Matrix  # by step, result and push: for a push of size 1
    jumps: Matrix  # by step, result and jump: a rise of 1 in an entry of r, or the early start

    def followed_by(self, later: "Span") -> "Span":
        pushes = np.concatenate([later.map @ self.pushes, later.pushes])
        jumps = np.concatenate([later.map @ self.jumps, later.jumps])
        return Span(later.map @ self.map, pushes, jumps)


class GapTables(NamedTuple):
    """For every burst up to some length, in coordinates that suit the loop."""

    gaps: list[Span]
    contents: list[tuple[int, int]]  # of each gap: some deliveries, and the burst after them
    deliveries: int  # the fewest before a burst
    # A run may begin with a burst. These are by its length, and their ``map`` is ζ after it.
    first_bursts: list[Span]
    # By the steps since a gap began: the signals there, and their part in proportion to r.
    readings: list[Span]
    offsets: Matrix
    rest_size: float  # bounds the size of z and r at rest, under any of the setpoints
    rounding: float  # bounds the error of any gap, as a share of the largest ‖z‖ before it

    @property
    def maps(self) -> Matrix:
        return np.array([gap.map for gap in self.gaps])

    @property
    def steps(self) -> Integers:
        return np.array([len(gap.pushes) for gap in self.gaps])

    def coarser(self, stride: int) -> "GapTables":
        """Return fewer and longer gaps. They miss some patterns, but are quick to search."""
        quiet = reduce(Span.followed_by, [self.gaps[0]] * stride)
        bursts = sorted(range(len(self.gaps) - 1, 0, -stride))  # the longest among them
        return self._replace(
            gaps=[quiet, *(self.gaps[burst] for burst in bursts)],
            contents=[(stride, 0), *(self.contents[burst] for burst in bursts)],
        )


def longest_tabled(problem: Problem, deliveries: int) -> int:
    """Return the longest burst whose tables fit into memory."""
    loop = problem.loop
    for_a_step = loop.size * (loop.states + 3 * len(loop.C) + 1)
    quiet = deliveries * loop.period
    # With ℓ lost steps, the gaps and the readings have about (quiet + ℓ)² steps in all.
    steps = math.isqrt(2 * _MOST_NUMBERS // for_a_step)
    return max(0, steps - quiet) // loop.steps_per_loss


def tables_of(problem: Problem, signals: Signals, longest: int, deliveries: int) -> GapTables:
    """Return the tables of a loop that is stable with no loss."""
    loop = problem.loop
    identity = np.eye(loop.size)
    Z = np.array(np.linalg.lstsq(identity - loop.delivered.F, loop.delivered.F_r, rcond=None)[0])

    # Rows λ shrink with no loss in these coordinates. They leave out what no delivery reads.
    read = entries_read(loop)
    factor = contracting_factor(loop.gap(0)[np.ix_(read, read)].T)
    to_new = np.linalg.inv(factor).T @ identity[read]
    to_old = identity[:, read] @ factor.T

    def in_new(span: Span) -> Span:
        return Span(*(to_new @ part for part in span))

    # Every gap is a beginning of the longest, so one pass through that gives them all.
    modes = loop.modes_of_gap(0) * (deliveries - 1) + loop.modes_of_gap(longest)
    start = loop.G @ problem.x0 - Z @ problem.setpoints_at(np.zeros(1, dtype=int))[0]
    early_starts = np.zeros((len(modes), loop.size))
    early_starts[loop.period : deliveries * loop.period : loop.period] = start
    gaps = []
    readings = []
    spans = _spans(problem, signals, Z, modes, to_old, early_starts)
    for steps, (reading, span) in enumerate(spans, start=1):
        readings.append(reading)
        lost = steps - deliveries * loop.period
        ends_quiet_gap = steps == loop.period
        ends_burst = lost > 0 and lost % loop.steps_per_loss == 0
        if ends_quiet_gap or ends_burst:
            gaps.append(in_new(span))

    # Before the first delivery, the actuator has no plan.
    first_modes = [loop.fallback] * (longest * loop.steps_per_loss)
    first_bursts = [in_new(_no_steps(problem, start[:, None]))]
    no_starts = np.zeros((len(first_modes), loop.size))
    spans = _spans(problem, signals, Z, first_modes, start[:, None], no_starts)
    for steps, (_, span) in enumerate(spans, start=1):
        if steps % loop.steps_per_loss == 0:
            first_bursts.append(in_new(span))

    offsets = [signals.of_state(mode) @ Z + signals.of_setpoint(mode) for mode in modes]
    rest_size = (1 + np.linalg.norm(Z)) * problem.largest_setpoint / np.linalg.norm(factor, 2)
    # An error is made on the way through a gap, and then grows through the rest of it.
    growth = _growth_in_a_gap(loop, deliveries, len(first_modes))
    rounding = 2 * problem.step_rounding * len(modes) * growth**2 * np.linalg.cond(factor)
    return GapTables(
        gaps=gaps,
        contents=[(1, 0), *((deliveries, burst) for burst in range(1, longest + 1))],
        deliveries=deliveries,
        first_bursts=first_bursts,
        readings=readings,
        offsets=np.array(offsets),
        rest_size=float(rest_size),
        rounding=float(rounding),
    )


def _growth_in_a_gap(loop: SwitchedLoop, deliveries: int, lost_steps: int) -> float:
    """Return a bound on the factor by which z can grow over any part of a gap."""
    repeated_maps = [
        (loop.gap(0), deliveries - 1),
        (loop.held.F, loop.period - 1),
        (loop.lost.F, min(lost_steps, loop.horizon)),
        (loop.fallback.F, lost_steps),
    ]
    growth = 1.0
    for F, count in repeated_maps:
        if count > 0:
            growth *= float(powers_of(F, count).sizes().max())
    return growth * max(1.0, float(np.linalg.norm(loop.delivered.F, 2)))


def _no_steps(problem: Problem, start: Matrix) -> Span:
    """Return the span of no steps, whose map is ``start``."""
    loop = problem.loop
    pushes = np.zeros((0, loop.size, loop.states + 2 * len(loop.C)))
    return Span(start, pushes, np.zeros((0, loop.size, len(loop.C) + 1)))


def _spans(
    problem: Problem,
    signals: Signals,
    Z: Matrix,
    modes: list[Mode],
    start: Matrix,
    early_starts: Matrix,
) -> Iterator[tuple[Span, Span]]:
    """Yield the span up to each of these steps: with its signals, and with ζ after it."""
    loop = problem.loop
    so_far = _no_steps(problem, start)
    for mode, early_start in zip(modes, early_starts, strict=True):
        rows = signals.of_state(mode)
        own_pushes = np.pad(signals.of_pushes(mode, loop.states), ((0, 0), (0, len(loop.C))))
        jumps = np.concatenate([so_far.jumps, np.column_stack([-Z, early_start])[None]])
        seen_pushes = np.concatenate([rows @ so_far.pushes, own_pushes[None]])
        reading = Span(rows @ so_far.map, seen_pushes, rows @ jumps)

        unrest = mode.F @ Z + mode.F_r - Z
        if np.linalg.norm(unrest) <= problem.step_rounding * (1 + np.linalg.norm(Z)):
            unrest = np.zeros(Z.shape)  # it is only the rounding of Z, and counted as such
        new_pushes = np.hstack([problem.pushes_in(mode), unrest])
        pushes = np.concatenate([mode.F @ so_far.pushes, new_pushes[None]])
        so_far = Span(mode.F @ so_far.map, pushes, mode.F @ jumps)
        yield reading, so_far
