"""What a loop does while no sample is lost: before an outage, and after it."""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..margins.gaps import Rounded, powers_of
from ..margins.stability import DecayBound, decay_bound, response_of
from ..work import WorkLimit
from .problem import Problem, Signals


class Readings(NamedTuple):
    """One signal at each step from a delivery on, as far as that delivery's z decides it."""

    rows: Matrix  # by step: they read the signal from that z
    pushes: Matrix  # by step and push: the most that pushes of size 1 since then add
    rest: float  # bounds the sum of the norms of all later rows, and of the rounding in all
    sum_of_rows: float  # of their norms
    largest_row: float  # among them, and among those that read the signal in any mode


class Trajectory(NamedTuple):
    """A run with no push and no loss, by step."""

    states: Matrix
    signals: Matrix
    highest_from: Matrix  # the highest that each signal gets, from that step on
    drift: float  # bounds how far z still moves after the setpoints have settled


class Lossless:
    """The loop with no loss: how it answers each push, and how it moves with none.

    Only the pushes that can be other than 0 are counted here. ``settling`` is the number of steps
    in which x₀, or a setpoint's jump, dies away. ``spread`` bounds the growth of z within a gap.
    """

    def __init__(self, problem: Problem, decay: DecayBound, work_limit: WorkLimit) -> None:
        self.problem = problem
        self.decay = decay
        self._work_limit = work_limit
        self._modes = problem.loop.modes_of_gap(0)
        self._gap = _quiet_gap(problem)
        self._runs: dict[int, Matrix] = {}  # the longest so far, by the step of its first sample

        # Within a gap: the map to each step, and what each push before it has become there.
        self._maps = [np.eye(problem.loop.size)]
        self._columns = [np.zeros((0, problem.loop.size, problem.can_push.sum()))]
        for mode in self._modes:
            self._maps.append(mode.F @ self._maps[-1])
            new = problem.pushes_in(mode)[None, :, problem.can_push]
            self._columns.append(np.concatenate([mode.F @ self._columns[-1], new]))
        self.spread = max(float(np.linalg.norm(each, 2)) for each in self._maps)

        # The same for each earlier gap, from the latest back: by gap, z, step and push.
        steps, size, pushes = self._columns[-1].shape
        of_one_gap = self._columns[-1].transpose(1, 0, 2).reshape(size, steps * pushes)
        terms, rest = response_of(self._gap, of_one_gap, decay, work_limit)
        self.history = terms.reshape(len(terms), size, steps, pushes)
        self.history_rest = rest.reshape(steps, pushes).sum(axis=0)
        gaps_to_settle = len(response_of(self._gap, self._probe(), decay, work_limit).terms)
        self.settling: int = steps * gaps_to_settle

    @classmethod
    def of(cls, problem: Problem, work_limit: WorkLimit) -> "Lossless | None":
        """Return it, if the checker confirms that the loop is stable with no loss."""
        decay = decay_bound(_quiet_gap(problem))
        return None if decay is None else cls(problem, decay, work_limit)

    def readings(self, signals: Signals) -> list[Readings]:
        """Return the ``Readings`` of each signal."""
        problem = self.problem
        loop = problem.loop
        # For each step of the first gap: the rows, and what the pushes up to that step add.
        first_rows = []
        first_pushes = []
        for step, mode in enumerate(self._modes):
            rows = signals.of_state(mode)
            earlier = np.abs(rows @ self._columns[step]).sum(axis=0)
            own = np.abs(signals.of_pushes(mode, loop.states)[:, problem.can_push])
            first_rows.append(rows @ self._maps[step])
            first_pushes.append(earlier + own)
        rows_by_signal = np.swapaxes(first_rows, 0, 1)
        pushes_by_signal = np.swapaxes(first_pushes, 0, 1)

        in_burst = [signals.of_state(mode) for mode in (loop.lost, loop.fallback)]
        found = []
        for number in range(len(signals.limits)):
            readings = self._carried_on(rows_by_signal[number], pushes_by_signal[number])
            sizes = [float(np.linalg.norm(rows[number])) for rows in in_burst]
            largest = max(readings.largest_row, *sizes)
            found.append(readings._replace(largest_row=largest))
        return found

    def _carried_on(self, first_rows: Matrix, first_pushes: Matrix) -> Readings:
        """Return one signal's readings in every gap, from those in the first."""
        transposed = self._gap._replace(matrices=self._gap.matrices.swapaxes(1, 2))
        terms, rest = response_of(transposed, first_rows.T, self.decay, self._work_limit)
        rows = terms.swapaxes(1, 2)  # by gap, step within it, and z
        of_each_gap = sum(np.abs(rows @ columns) for columns in self._columns[-1])
        pushes = first_pushes + np.cumsum(of_each_gap, axis=0) - of_each_gap

        steps = len(rows) * len(self._modes)
        rows_by_step = rows.reshape(steps, self.problem.loop.size)
        sizes = np.linalg.norm(rows_by_step, axis=1)
        return Readings(
            rows=rows_by_step,
            pushes=pushes.reshape(steps, self.problem.can_push.sum()),
            rest=float(rest.max()),
            sum_of_rows=float(sizes.sum()),
            largest_row=float(sizes.max()),
        )

    def trajectory(self, signals: Signals, steps: int, offset: int = 0) -> Trajectory:
        """Return the run whose first sample is at step ``offset``. It stands still before that."""
        problem = self.problem
        period = len(self._modes)
        values = np.zeros((steps, len(signals.limits)))
        if problem.is_at_rest:
            return Trajectory(np.zeros((steps + 1, problem.loop.size)), values, values, 0.0)
        setpoints = problem.setpoints_at(np.arange(steps))
        if len(self._runs.get(offset, ())) <= steps:
            self._runs[offset] = self._run(setpoints, offset)
        states = self._runs[offset][: steps + 1]
        for place, mode in enumerate(self._modes):
            own = slice(offset + place, steps, period)
            values[own] = states[own] @ signals.of_state(mode).T
            values[own] += setpoints[own] @ signals.of_setpoint(mode).T

        settled = offset + period * math.ceil((problem.last_change + self.settling) / period)
        last_move = float(np.linalg.norm(states[settled + period] - states[settled]))
        drift = 2 * self.decay.total * self.spread * last_move
        highest_from = np.maximum.accumulate(values[::-1])[::-1]
        return Trajectory(states, values, highest_from, drift)

    def _run(self, setpoints: Matrix, offset: int) -> Matrix:
        """Return z at each step that has one of these setpoints, and after the last."""
        loop = self.problem.loop
        steps = len(setpoints)
        period = len(self._modes)
        self._work_limit.spend(steps * _work_of_a_step(loop.size))
        moves = np.zeros((steps, loop.size))
        for place, mode in enumerate(self._modes):
            moves[offset + place :: period] = setpoints[offset + place :: period] @ mode.F_r.T
        states = np.zeros((steps + 1, loop.size))
        states[: offset + 1] = loop.G @ self.problem.x0
        for step in range(offset, steps):
            states[step + 1] = self._modes[(step - offset) % period].F @ states[step] + moves[step]
        return states

    def _probe(self) -> Matrix:
        """Return columns that are as slow to die away as x₀ and the setpoints' effects."""
        start = self.problem.loop.G @ self.problem.x0
        of_setpoints = [mode.F_r for mode in self._modes[:2]]  # a delivery, and a held step
        return np.column_stack([start, *of_setpoints])


def _quiet_gap(problem: Problem) -> Rounded:
    """Return the map from one delivery to the next, with no loss between."""
    loop = problem.loop
    until_due = powers_of(loop.held.F, loop.period - 1, np.inf).last()
    return until_due.times(Rounded.exactly(loop.delivered.F))


def _work_of_a_step(size: int) -> float:
    return 3e-6 + 1e-9 * size**2
