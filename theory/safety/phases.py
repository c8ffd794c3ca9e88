"""The search of one *phase*, which is the time under one setpoint.

The first phase sets in with x₀, perhaps after a burst. A later one sets in with a jump of ζ, at any
step of any gap.
"""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Integers, Matrix
from ..margins.patterns import Pattern
from ..margins.switched import SwitchedLoop
from ..work import WorkLimit
from .backwards import BackwardSearch, Nodes, Path, WeighedPushes
from .ellipsoids import Ellipsoid
from .gap_tables import GapTables
from .problem import Problem
from .reachable import Reachable

_PRECISION: Final = 2e-3  # of a peak, as a share of what the search can refine
_PRECISION_OF_A_DECISION: Final = 1e-5
_MOST_STEPS: Final = 20_000  # by which an attack goes back


class Phase(NamedTuple):
    step: int
    setpoint: Matrix
    jump: Matrix  # as it sets in: that of r, and then 1 for an early start

    @property
    def has_jump(self) -> bool:
        return bool(self.jump.any())


def phases_of(problem: Problem, deliveries: int) -> list[Phase]:
    """Return the phase from step 0, and one for each later setpoint that changes r.

    Where a run can have an early start, that is a second phase from step 0.
    """
    steps = np.array(sorted({0, *(step for step, _ in problem.setpoints)}))
    setpoints = problem.setpoints_at(steps)
    jumps = np.pad(np.diff(setpoints, axis=0, prepend=setpoints[:1]), ((0, 0), (0, 1)))
    first, *later = map(Phase, steps.tolist(), setpoints, jumps)
    phases = [first]
    if deliveries > 1 and (problem.x0.any() or first.setpoint.any()):
        phases.append(first._replace(jump=np.eye(len(first.jump))[-1]))
    return phases + [phase for phase in later if phase.has_jump]


class _Past:
    """What the ``Past`` of every phase has.

    The ellipsoids of ``pushed`` hold what the pushes left in ζ, and those of ``onset`` the rest.
    """

    def __init__(self, pushed: list[Ellipsoid], onset: list[Ellipsoid], size: int) -> None:
        self._pushed = pushed
        self._all = [each for each in pushed + onset if each.radius > 0]
        # By Cauchy and Schwarz, one ellipsoid holds the sum of them all.
        total = sum(each.radius for each in self._all)
        parts = [np.sqrt(total / each.radius) * each.factor for each in self._all]
        _, triangle = np.linalg.qr(np.hstack([np.zeros((size, size)), *parts]).T)
        self.distance: Matrix = np.array(triangle.T, dtype=float)

    def at_most(self, rows: Matrix) -> Matrix:
        return sum((each.reach(rows) for each in self._all), np.zeros(len(rows)))

    def by_pushes(self, rows: Matrix) -> Matrix:
        return sum((each.reach(rows) for each in self._pushed), np.zeros(len(rows)))


class _SinceStart(_Past):
    """The first phase's past. An onset is the length of the burst with which the run begins."""

    def __init__(self, tables: GapTables, reach: Reachable, push_bounds: Matrix) -> None:
        super().__init__(reach.by_pushes(push_bounds), [reach.by_start], len(tables.gaps[0].map))
        self._states = np.hstack([span.map for span in tables.first_bursts])
        self._pushes = WeighedPushes([span.pushes for span in tables.first_bursts], push_bounds)

    def at_onset(self, rows: Matrix) -> tuple[Matrix, Integers]:
        values = rows @ self._states + self._pushes.added_to(rows)
        return values.max(axis=1), values.argmax(axis=1)


class _SinceJump(_Past):
    """A later phase's past. An onset is the step of r's jump, counted through all the spans."""

    def __init__(
        self, tables: GapTables, reach: Reachable, push_bounds: Matrix, jump: Matrix
    ) -> None:
        super().__init__(reach.by_pushes(push_bounds), reach.by_jump(jump), len(tables.gaps[0].map))
        spans = tables.gaps + tables.first_bursts
        self._states = np.concatenate([span.jumps @ jump for span in spans]).T
        # An attack can have only a part of what the ellipsoids allow.
        self._share_of_bound = 1.0 if reach.is_proved else 0.5

    def at_onset(self, rows: Matrix) -> tuple[Matrix, Integers]:
        values = rows @ self._states
        earlier_pushes = self._share_of_bound * self.by_pushes(rows)
        return values.max(axis=1) + earlier_pushes, values.argmax(axis=1)


class PhaseSearch:
    """The peak in one phase of the signal of this ``number``, less what earlier phases left."""

    def __init__(
        self,
        tables: GapTables,
        number: int,
        phase: Phase,
        reach: Reachable,
        push_bounds: Matrix,
        work_limit: WorkLimit,
    ) -> None:
        self._tables = tables
        self._phase = phase
        rows = np.array([reading.map[number] for reading in tables.readings])
        by_pushes = [np.abs(reading.pushes[:, number]).sum(axis=0) for reading in tables.readings]
        sums = np.array(by_pushes) @ push_bounds + tables.offsets[:, number] @ phase.setpoint
        roots = Nodes(rows, sums, parents=np.full(len(rows), -1), gaps=np.arange(len(rows)))

        # A later phase may set in during the very gap in which the signal is read.
        self._within_last_gap = Path(-np.inf, onset=0, gaps=[], age=0)
        past: _SinceStart | _SinceJump
        if phase.has_jump:
            past = _SinceJump(tables, reach, push_bounds, phase.jump)
            jumps = [reading.jumps[:, number] @ phase.jump for reading in tables.readings]
            values = sums + past.by_pushes(rows) + [each.max() for each in jumps]
            age = int(values.argmax())
            self._within_last_gap = Path(float(values[age]), int(jumps[age].argmax()), [], age)
        else:
            past = _SinceStart(tables, reach, push_bounds)

        to_come = past.at_most(rows)
        self._refinable = float(to_come.max())
        self._backwards = BackwardSearch(tables, push_bounds, roots, past, work_limit)
        self.first_bound = max(float((sums + to_come).max()), self._within_last_gap.value)

    def upper_bound(self, floor: float, ceiling: float) -> float:
        """Return a proved peak. It is not refined below ``floor``, nor above ``ceiling``."""
        precision = _PRECISION if ceiling == np.inf else _PRECISION_OF_A_DECISION
        bound = self._backwards.upper_bound(floor, ceiling, precision * self._refinable)
        return max(bound, self._within_last_gap.value)

    def attacks(self, loop: SwitchedLoop, enough: float) -> Iterator[tuple[Pattern, int]]:
        """Yield the best attacks found, each with the step at which the signal peaks."""
        precision = _PRECISION * self._refinable
        if not self._phase.has_jump:
            path = self._backwards.highest_path(enough, precision, _MOST_STEPS)
            yield self._played(loop, path, first_burst=path.onset, quiet=0)
            return

        # After a jump a value is only an estimate, so this search must not stop early.
        path = self._backwards.highest_path(np.inf, precision, _MOST_STEPS)

        # The onset counts steps through all the gaps. Find its gap, and its step in that.
        steps = self._tables.steps
        ends = np.cumsum(steps)
        gap = min(int(np.searchsorted(ends, path.onset, side="right")), len(steps) - 1)
        step_in_gap = int(min(path.onset - ends[gap], -1) + steps[gap])
        with_first_gap = path._replace(onset=step_in_gap, gaps=[gap, *path.gaps])
        for each in (with_first_gap, self._within_last_gap):
            quiet = round((self._phase.step - each.onset) / loop.period)
            yield self._played(loop, each, first_burst=0, quiet=quiet)

    def _played(
        self, loop: SwitchedLoop, path: Path, first_burst: int, quiet: int
    ) -> tuple[Pattern, int]:
        """Return the attack of a first burst, ``quiet`` gaps and this path; and its last step."""
        tables = self._tables
        lost_at_the_end = path.age + 1 - tables.deliveries * loop.period
        last_burst = max(0, math.ceil(lost_at_the_end / loop.steps_per_loss))
        contents = [tables.contents[gap] for gap in path.gaps] + [(tables.deliveries, last_burst)]
        bursts = [first_burst, *(burst for _, burst in contents)]
        pauses = [*(deliveries for deliveries, _ in contents), 1]
        quiet = max(quiet, 1 - pauses[0])  # an early onset leaves out some deliveries
        pauses[0] += quiet
        step = first_burst * loop.steps_per_loss + quiet * loop.period
        step += int(tables.steps[path.gaps].sum()) + path.age
        return Pattern.of(zip(bursts, pauses, strict=True)), step
