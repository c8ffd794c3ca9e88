"""What a loop does while no sample is lost: before an outage, and after it."""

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
    """Only the pushes that can be other than 0 are counted here."""

    def __init__(self, problem: Problem, decay: DecayBound, limit: WorkLimit) -> None:
        self.problem = problem
        self.decay = decay
        self._limit = limit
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
        terms, rest = response_of(self._gap, of_one_gap, decay, limit)
        self.history = terms.reshape(len(terms), size, steps, pushes)
        self.history_rest = rest.reshape(steps, pushes).sum(axis=0)
        self.settling: int = steps * len(response_of(self._gap, self._probe(), decay, limit).terms)

    @classmethod
    def of(cls, problem: Problem, limit: WorkLimit) -> "Lossless | None":
        """Return it, if the checker confirms that the loop is stable with no loss."""
        decay = decay_bound(_quiet_gap(problem))
        return None if decay is None else cls(problem, decay, limit)

    def readings(self, signals: Signals) -> list[Readings]:
        """Return those of each signal."""
        problem = self.problem
        transposed = self._gap._replace(matrices=self._gap.matrices.swapaxes(1, 2))
        first = np.array(
            [signals.of_state(m) @ F for m, F in zip(self._modes, self._maps, strict=False)]
        )
        within = np.array(
            [
                np.abs(signals.of_state(mode) @ columns).sum(axis=0)
                + np.abs(signals.of_pushes(mode, problem.loop.states)[:, problem.can_push])
                for mode, columns in zip(self._modes, self._columns, strict=False)
            ]
        )
        in_burst = [signals.of_state(mode) for mode in (problem.loop.lost, problem.loop.fallback)]
        found = []
        for number in range(len(signals.limits)):
            terms, rest = response_of(transposed, first[:, number].T, self.decay, self._limit)
            rows = terms.swapaxes(1, 2)  # by gap, step within it, and z
            of_each_gap = sum(np.abs(rows @ columns) for columns in self._columns[-1])
            pushes = within[:, number] + np.cumsum(of_each_gap, axis=0) - of_each_gap
            steps = len(rows) * len(self._modes)
            by_step = (
                rows.reshape(steps, problem.loop.size),
                pushes.reshape(steps, problem.can_push.sum()),
            )
            sizes = np.linalg.norm(by_step[0], axis=1)
            largest = max(sizes.max(), *(np.linalg.norm(each[number]) for each in in_burst))
            found.append(Readings(*by_step, float(rest.max()), float(sizes.sum()), float(largest)))
        return found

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

        settled = offset + period * -(-(problem.last_change + self.settling) // period)
        last_move = float(np.linalg.norm(states[settled + period] - states[settled]))
        drift = 2 * self.decay.total * self.spread * last_move
        return Trajectory(states, values, np.maximum.accumulate(values[::-1])[::-1], drift)

    def _run(self, setpoints: Matrix, offset: int) -> Matrix:
        """Return z at each step that has one of these setpoints, and after the last."""
        loop = self.problem.loop
        steps = len(setpoints)
        period = len(self._modes)
        self._limit.spend(steps * (3e-6 + 1e-9 * loop.size**2))
        moves = np.zeros((steps, loop.size))
        for place, mode in enumerate(self._modes):
            moves[offset + place :: period] = setpoints[offset + place :: period] @ mode.F_r.T
        states = np.zeros((steps + 1, loop.size))
        states[: offset + 1] = loop.G @ self.problem.x0
        for step in range(offset, steps):
            states[step + 1] = self._modes[(step - offset) % period].F @ states[step] + moves[step]
        return states

    def _probe(self) -> Matrix:
        """Vectors that are as slow to die away as x₀ and the setpoints' effects."""
        problem = self.problem
        return np.column_stack(
            [problem.loop.G @ problem.x0, *(mode.F_r for mode in self._modes[:2])]
        )


def _quiet_gap(problem: Problem) -> Rounded:
    loop = problem.loop
    until_due = powers_of(loop.held.F, loop.period - 1, np.inf).last()
    return until_due.times(Rounded.exactly(loop.delivered.F))
