"""The peak of each signal under bursts that come again and again: proved, and reached.

How it works. The time under each setpoint is searched by itself. What is left of the earlier
setpoints, and of x₀, is bounded and added.
"""

from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..margins.patterns import Pattern
from ..work import WorkLimit
from .gap_tables import tables_of
from .phases import PhaseSearch, phases_of
from .problem import Problem, Signals
from .reachable import Reachable, estimated_reach, proved_reach
from .worst_pushes import WORK_FOR_A_STEP, Crossing, worst_pushes

_LENGTHS_IN_AN_ATTACK: Final = 20  # about, so that a short step does not slow the search
_PHASES_ATTACKED: Final = 4
_WORK_FOR_A_READING: Final = 1e-4
_WORK_FOR_A_NUMBER: Final = 3e-8  # in the tables


class _Refine(NamedTuple):
    """A bound is refined only while it lies between these. Below, it is good enough already."""

    floor: float
    ceiling: float


class Bursts:
    """Bursts of up to ``longest`` samples, with at least ``deliveries`` between two of them."""

    def __init__(self, problem: Problem, signals: Signals, longest: int, deliveries: int) -> None:
        self._problem = problem
        self._asked = len(signals.limits)
        self._signals = signals.followed_by(problem.x_and_u())
        self._longest = longest
        self._tables = tables_of(problem, self._signals, longest, deliveries)
        self._phases = phases_of(problem, deliveries)
        self._largest_setpoints = np.abs([phase.setpoint for phase in self._phases]).max(axis=0)
        self._proved: Reachable | None = None

    def upper_bounds(self, is_decision: bool, work_limit: WorkLimit) -> Matrix:
        """Return a proved peak for each signal, which is infinite if nothing is proved.

        For a decision, the work stops once it is clear whether each peak is within its limit.
        """
        bounds = np.full(self._asked, np.inf)
        work_limit.spend(self._work_of_tables())
        reach = self._proved_reach(work_limit)
        if reach is None:
            return bounds

        def fed_back_under(push_bounds: Matrix) -> Matrix:
            numbers = range(self._asked, len(self._signals.limits))
            return np.array([self._bound(n, reach, push_bounds, None, work_limit) for n in numbers])

        push_bounds = self._problem.bounds_with_mismatch(fed_back_under)
        if push_bounds is None:
            return bounds
        for number in range(self._asked):
            allowed = float(self._signals.limits[number])
            refine = _Refine(allowed, allowed) if is_decision else _Refine(-np.inf, np.inf)
            bounds[number] = self._bound(number, reach, push_bounds, refine, work_limit)
            if is_decision and bounds[number] > allowed:
                break
        return bounds

    def highest(self, number: int, enough: float, work_limit: WorkLimit) -> Crossing:
        """Return the attack that takes this signal highest, or the first that passes ``enough``."""
        work_limit.spend(self._work_of_tables())
        signal = self._signals.at([number])

        # The first attack to beat is a burst with which the run begins.
        from_start = self._first_burst_peaks(self._problem.push_bounds)[:, number]
        step = int(from_start.argmax()) if len(from_start) else 0
        best = worst_pushes(self._problem, signal, Pattern.of([(self._longest, 1)]), step)

        # Proved ellipsoids guide the search best, if they exist and are cheap.
        reach = self._proved_reach(work_limit.part(0.5))
        reach = reach or estimated_reach(self._tables, self._bounds_for_ellipsoids())
        guide = reach._replace(is_proved=False)
        tables = self._tables.coarser(1 + self._longest // _LENGTHS_IN_AN_ATTACK)
        push_bounds = self._with_unrest(self._problem.push_bounds)
        searches = [
            PhaseSearch(tables, number, phase, guide, push_bounds, work_limit)
            for phase in self._phases
        ]
        searches.sort(key=lambda search: -search.first_bound)
        for search in searches[:_PHASES_ATTACKED]:
            if best.value > enough:
                break
            for pattern, step in search.attacks(self._problem.loop, enough):
                work_limit.spend(WORK_FOR_A_STEP * step)
                found = worst_pushes(self._problem, signal, pattern, step)
                best = max(best, found, key=lambda crossing: crossing.value)
        return best

    def _proved_reach(self, work_limit: WorkLimit) -> Reachable | None:
        if self._proved is None:
            bounds = self._bounds_for_ellipsoids()
            self._proved = proved_reach(
                self._problem, self._tables, bounds, self._asked, work_limit
            )
        return self._proved

    def _bound(
        self,
        number: int,
        reach: Reachable,
        push_bounds: Matrix,
        refine: _Refine | None,
        work_limit: WorkLimit,
    ) -> float:
        """Return a proved peak of one signal, or infinity once it must pass the ceiling.

        With no ``refine``, it is the ellipsoids' own bound, and no search is made.
        """
        with_unrest = self._with_unrest(push_bounds)
        rows = np.array([reading.map[number] for reading in self._tables.readings])
        doubt = reach.doubt(self._tables, with_unrest, self._total_jumps(), rows)
        bound = float(self._first_burst_peaks(push_bounds)[:, number].max(initial=-np.inf))
        for count, phase in enumerate(self._phases):
            work_limit.spend(self._work_of_tables() / 4)
            search = PhaseSearch(self._tables, number, phase, reach, with_unrest, work_limit)
            left_over = self._left_over(number, count, reach, rows)
            found = search.first_bound
            if not np.isfinite(found + left_over + doubt) or np.isnan(bound):
                return np.inf
            if refine:
                floor = max(refine.floor - doubt, bound) - left_over
                found = search.upper_bound(floor, ceiling=refine.ceiling - doubt - left_over)
            bound = max(bound, found + left_over)
            if refine and bound + doubt > refine.ceiling:
                return np.inf
        return bound + doubt

    def _left_over(self, number: int, count: int, reach: Reachable, rows: Matrix) -> float:
        """Return a bound on what the first ``count`` phases still add to a signal in the next."""
        tables = self._tables
        longest_gap = int(tables.steps.max())
        total = 0.0
        for earlier in self._phases[:count]:
            elapsed = self._phases[count].step - earlier.step
            if elapsed == 0:  # the run begins in one of those two ways, and not in both
                continue
            # The gap of the onset and that of the reading do not count towards the decay.
            steps = max(0, elapsed - 2 * longest_gap)
            ellipsoids = reach.by_jump(earlier.jump) if earlier.has_jump else [reach.by_start]
            left = 0.0
            for ellipsoid in ellipsoids:
                rate = float(((1 - ellipsoid.contractions) ** (0.5 / tables.steps)).max())
                left += rate**steps * float(ellipsoid.reach(rows).max())
            if earlier.has_jump and elapsed < longest_gap:
                jumps = (reading.jumps[:, number] @ earlier.jump for reading in tables.readings)
                left = max(left, *(float(each.max()) for each in jumps))
            total += left
        return total

    def _first_burst_peaks(self, push_bounds: Matrix) -> Matrix:
        """Return each signal's peak, by step, in a burst with which the run begins."""
        problem = self._problem
        signals = self._signals
        mode = problem.loop.fallback
        rows = signals.of_state(mode)
        state = problem.loop.G @ problem.x0
        columns = problem.pushes_in(mode)
        by_pushes = np.abs(signals.of_pushes(mode, problem.loop.states)) @ push_bounds
        peaks = []
        steps = np.arange(self._longest * problem.loop.steps_per_loss)
        for r in problem.setpoints_at(steps):
            peaks.append(rows @ state + signals.of_setpoint(mode) @ r + by_pushes)
            state = mode.F @ state + mode.F_r @ r
            by_pushes = by_pushes + np.abs(rows @ columns) @ push_bounds
            columns = mode.F @ columns
        return np.reshape(peaks, (-1, len(rows)))

    def _with_unrest(self, push_bounds: Matrix) -> Matrix:
        """Return these bounds on (w, v), and then those on the unrest (see ``gap_tables.py``)."""
        return np.concatenate([push_bounds, self._largest_setpoints])

    def _bounds_for_ellipsoids(self) -> Matrix:
        """Return the bounds to fit to. A mismatch's are not known yet, so each push gets 1."""
        if self._problem.Gamma is None:
            return self._with_unrest(self._problem.push_bounds)
        return self._with_unrest(np.where(self._problem.can_push, 1.0, 0.0))

    def _total_jumps(self) -> Matrix:
        """Return the size of each kind of jump, over all the phases."""
        total: Matrix = np.abs([phase.jump for phase in self._phases]).sum(axis=0)
        return total

    def _work_of_tables(self) -> float:
        numbers = sum(gap.pushes.size for gap in self._tables.gaps)
        return _WORK_FOR_A_READING * len(self._tables.readings) + _WORK_FOR_A_NUMBER * numbers
