"""The peak of each signal under one outage, at the worst moment and under the worst pushes.

How it works. For one start and one length, the loop is linear. So the worst value at a step is the
value with no push, plus Σ |λᵀg| over the columns g by which the pushes act. That is worked out for
every start until the loop has settled, and for every step until it has settled again. A cheap bound
comes first, and only the steps that it cannot clear are worked out exactly. What lies beyond those
times, and all rounding, is bounded and added.
"""

from collections.abc import Callable
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Integers, Matrix
from ..margins.gaps import Rounded, most_steps_in_burst
from ..margins.stability import decay_bound
from ..margins.switched import Mode
from ..work import WorkLimit
from .lossless import Lossless, Trajectory
from .problem import Signals, cover_of, reach_within

MOST_STEPS_TO_SETTLE: Final = 500_000
_MOST_NUMBERS: Final = 2 * 10**7  # in the states at all the starts
_ENTRIES_AT_ONCE: Final = 200_000
_WORK_FOR_AN_ENTRY: Final = 3e-9
_WORK_FOR_A_CALL: Final = 1e-4
_LARGEST_MAP: Final = 1e12  # over an outage, in norm; beyond it, rounding decides


class Peak(NamedTuple):
    """The peak of one signal, from both sides."""

    bound: float  # proved
    seen: float = -np.inf  # a value that the model reaches,
    start: int = 0  # if the outage begins at this step,
    step: int = 0  # at this one

    def joined(self, other: "Peak") -> "Peak":
        higher = other if other.seen > self.seen else self
        return higher._replace(bound=max(self.bound, other.bound))


class _Moments(NamedTuple):
    """Some steps at which one signal is read, with a row for each."""

    since: Integers  # the steps since the outage began
    rows: Matrix  # they read the signal from z at that beginning
    pushes: Matrix  # by push: the most that pushes of size 1 have added since then
    unpushed: Callable[[Integers], Matrix]  # for some rows, the value with no push, by start
    highest_unpushed: Matrix  # bounds that, over all the starts


class _History(NamedTuple):
    """The pushes before an outage, from the latest back, each at its bound."""

    bounds: Matrix
    columns: Matrix
    cover: Matrix
    size: float  # bounds the norm of all that they add to z,
    size_of_one_gap: float  # of what those of one gap add,
    rest: float  # and of what is left out


def starts_fit(lossless: Lossless) -> bool:
    """Return whether the moments at which an outage can begin are few enough."""
    problem = lossless.problem
    steps = problem.last_change + lossless.settling
    return steps <= MOST_STEPS_TO_SETTLE and steps * problem.loop.size <= _MOST_NUMBERS


class Outages:
    """Follows the outages from every start at once, as they grow longer.

    It begins with no outage. Ask for its ``peaks``, ``lengthen`` it, and ask again.
    """

    def __init__(self, lossless: Lossless, signals: Signals, work_limit: WorkLimit) -> None:
        problem = lossless.problem
        loop = problem.loop
        self._lossless = lossless
        self._problem = problem
        self._work_limit = work_limit
        self._asked = len(signals.limits)
        self._signals = signals.followed_by(problem.x_and_u())
        self._readings = lossless.readings(self._signals)

        # The last start stands for all later ones. In a loop at rest, it is the worst.
        settled = (problem.last_change + lossless.settling) // loop.period + 2
        gaps = max(len(lossless.history), settled)
        first_gap = gaps if problem.is_at_rest else 0
        self._starts = loop.period * np.arange(first_gap, gaps + 1)
        self._most_steps = most_steps_in_burst(loop)
        longest_reading = max(len(each.rows) for each in self._readings)
        self._run_length = (gaps + 3) * loop.period + self._most_steps + longest_reading
        self._trajectories: dict[int, Trajectory] = {}

        self.burst = 0
        self._states = self._trajectory(0).states[self._starts]  # by start, with no push
        self._map = np.eye(loop.size)  # over the outage so far
        self._fallback_map = np.eye(loop.size)  # over as many steps with no plan
        self._newest_sample: list[list[_Moments]] = []  # by step and signal

        # In an outage no sample arrives, so a push moves only the plant, and alike in every mode.
        # A longer outage thus has the same columns, and one more: that of its first push.
        self._first_push = problem.pushes_in(loop.fallback)[:, problem.can_push]
        self._pushes_within = np.zeros((len(self._readings), problem.can_push.sum()))
        self._pushes_afterwards = [each.pushes.copy() for each in self._readings]
        self._sizes_of_pushes = np.zeros(problem.can_push.sum())

        # The largest norms so far, which scale the rounding.
        self._largest_map = 1.0
        self._largest_fallback_map = 1.0
        self._largest_state = _largest_norm(self._trajectory(0).states)
        self._push_bounds = problem.push_bounds
        self._fed_back = np.zeros(len(self._readings) - self._asked)  # their peaks so far
        self._history = self._history_for(problem.push_bounds)

    def lengthen(self) -> bool:
        """Lose one sample more. Return False if the outage can grow no longer."""
        loop = self._problem.loop
        first = self.burst * loop.steps_per_loss
        if first + loop.steps_per_loss > self._most_steps or self._largest_map > _LARGEST_MAP:
            return False
        ages = range(first, first + loop.steps_per_loss)
        self._newest_sample = [self._lose_step(age) for age in ages]
        self.burst += 1
        return True

    def peaks(self, floors: Matrix) -> list[Peak]:
        """Return each signal's peak, from the outage's newest sample on.

        A peak below its floor is not worked out exactly. Under uncertainty, each length builds on
        the last, so none may be skipped.
        """
        fed_back = self._fed_back

        def fed_back_under(bounds: Matrix) -> Matrix:
            nonlocal fed_back
            numbers = range(self._asked, len(self._readings))
            peaks = [self._peak(number, bounds, np.inf).bound for number in numbers]
            fed_back = np.maximum(self._fed_back, peaks)
            return fed_back

        bounds = self._problem.bounds_with_mismatch(fed_back_under, self._push_bounds)
        if bounds is None:
            return [Peak(np.inf)] * self._asked
        self._push_bounds = bounds
        self._fed_back = fed_back
        return [self._peak(number, bounds, floor) for number, floor in enumerate(floors)]

    def still_to_come(self) -> Matrix:
        """Return how much higher each peak can get, however long the outage goes on.

        It is infinite unless the loop comes to rest in an outage. Some entries of z then stay as
        they are, and the others can move by only a bounded multiple of their next move.
        """
        problem = self._problem
        mode = problem.loop.fallback
        length = self.burst * problem.loop.steps_per_loss
        never = np.full(self._asked, np.inf)
        if problem.Gamma is not None or length <= max(problem.last_change, problem.loop.horizon):
            return never
        moves = (np.eye(problem.loop.size) != mode.F).any(axis=1) | mode.F_r.any(axis=1)
        if self._first_push[~moves].any() or not moves.any():
            return never
        decay = decay_bound(Rounded.exactly(mode.F[np.ix_(moves, moves)]))
        if decay is None:
            return never

        _, states = self._step_of(mode, self._states, problem.setpoints_at(self._starts + length))
        history = self._history
        next_move = _largest_norm(states - self._states)
        next_move += np.linalg.norm(mode.F @ self._map - self._map) * history.size
        next_move += np.linalg.norm(self._first_push, axis=0) @ history.bounds
        next_move += 2 * problem.step_rounding * self._largest_z()
        largest_rows = [readings.largest_row for readings in self._readings[: self._asked]]
        rises: Matrix = np.array(largest_rows) * decay.total * next_move
        return rises

    def _largest_z(self) -> float:
        """Return a bound on ‖z‖ and ‖r‖ so far, for any start and any pushes."""
        history = self._history
        largest_map = self._largest_map * self._largest_fallback_map
        by_pushes = (1 + largest_map) * history.size + self._sizes_of_pushes @ history.bounds
        return float(by_pushes + 2 * self._largest_state + self._problem.largest_setpoint)

    def _lose_step(self, age: int) -> list[_Moments]:
        """Return this step of the outage for each signal, and move on to the next."""
        problem = self._problem
        loop = problem.loop
        mode = loop.lost if age < loop.horizon else loop.fallback
        setpoints = problem.setpoints_at(self._starts + age)
        values, states = self._step_of(mode, self._states, setpoints)
        if self._starts[0] == 0:  # at the very start, the actuator has no plan yet
            values[:1], states[:1] = self._step_of(loop.fallback, self._states[:1], setpoints[:1])
        rows = self._signals.of_state(mode)
        own_pushes = self._signals.of_pushes(mode, loop.states)[:, problem.can_push]
        by_pushes = self._pushes_within + np.abs(own_pushes)
        moments = []
        for number, row in enumerate(rows):
            moments.append(_one_moment(age, row @ self._map, by_pushes[number], values[:, number]))

        if age > 0:
            self._first_push = mode.F @ self._first_push
        self._pushes_within += np.abs(rows @ self._first_push)
        for readings, pushes in zip(self._readings, self._pushes_afterwards, strict=True):
            pushes += np.abs(readings.rows @ self._first_push)
            self._work_limit.spend(_WORK_FOR_AN_ENTRY * 2 * pushes.size)
        self._sizes_of_pushes += np.linalg.norm(self._first_push, axis=0)

        self._states = states
        self._map = mode.F @ self._map
        self._largest_map = max(self._largest_map, float(np.linalg.norm(self._map)))
        self._largest_state = max(self._largest_state, _largest_norm(states))
        if loop.horizon:
            self._fallback_map = loop.fallback.F @ self._fallback_map
            size = float(np.linalg.norm(self._fallback_map))
            self._largest_fallback_map = max(self._largest_fallback_map, size)
        self._work_limit.spend(
            _WORK_FOR_A_CALL + _WORK_FOR_AN_ENTRY * states.size * (5 + loop.size / 8)
        )
        return moments

    def _step_of(self, mode: Mode, z: Matrix, r: Matrix) -> tuple[Matrix, Matrix]:
        """Return the signals and the next z, with no push, for each row of z."""
        values = z @ self._signals.of_state(mode).T + r @ self._signals.of_setpoint(mode).T
        return values, z @ mode.F.T + r @ mode.F_r.T

    def _peak(self, number: int, push_bounds: Matrix, floor: float) -> Peak:
        """Return one signal's peak: in the newest lost sample, afterwards, or once settled."""
        if not np.array_equal(push_bounds[self._problem.can_push], self._history.bounds):
            self._history = self._history_for(push_bounds)
        doubt = self._doubt(number)
        allowed = float(self._signals.limits[number])
        peak = self._peak_once_settled(number)
        if self.burst > 0:
            in_newest_sample = [step[number] for step in self._newest_sample]
            for moments in [*in_newest_sample, self._afterwards(number)]:
                peak = peak.joined(self._highest(moments, floor - doubt, allowed))
        return peak._replace(bound=peak.bound + doubt)

    def _peak_once_settled(self, number: int) -> Peak:
        """Return the peak after the last reading. With no outage, it is the whole run's."""
        period = self._problem.loop.period
        length = self.burst * self._problem.loop.steps_per_loss
        by_pushes = self._readings[number].pushes @ self._history.bounds
        signal = self._trajectory(length % period).signals[:, number]
        if self.burst > 0:
            later = signal[length + len(by_pushes) - period :]
            return Peak(float(later.max() + by_pushes[-period:].max()))
        later_pushes = np.resize(by_pushes[-period:], len(signal) - len(by_pushes))
        values = signal + np.append(by_pushes, later_pushes)
        step = _first_nearly_highest(values, float(self._signals.limits[number]))
        return Peak(float(values.max()), float(values[step]), step=step)

    def _afterwards(self, number: int) -> _Moments:
        """Return the steps after the outage, until its effect has died away.

        With no push, a signal is that of the lossless run, plus the effect of z's offset from it.
        """
        loop = self._problem.loop
        rows = self._readings[number].rows
        length = self.burst * loop.steps_per_loss
        since = length + np.arange(len(rows))
        trajectory = self._trajectory(length % loop.period)
        offsets = self._states - trajectory.states[self._starts + length]
        signal = trajectory.signals[:, number]

        def unpushed(chosen: Integers) -> Matrix:
            values: Matrix = signal[since[chosen, None] + self._starts] + rows[chosen] @ offsets.T
            return values

        by_offsets = np.abs(rows) @ np.abs(offsets).max(axis=0)
        highest = trajectory.highest_from[since, number] + by_offsets
        return _Moments(since, rows @ self._map, self._pushes_afterwards[number], unpushed, highest)

    def _highest(self, moments: _Moments, floor: float, allowed: float) -> Peak:
        """Return the peak over these moments and every start.

        Those whose cheap bound is above ``floor`` are worked out exactly, the most promising
        first, until none that is left can pass the best.
        """
        history = self._history
        by_pushes = moments.pushes @ history.bounds
        bounds = moments.highest_unpushed + by_pushes + reach_within(history.cover, moments.rows)
        size = moments.rows.shape[1]
        self._work_limit.spend(
            _WORK_FOR_A_CALL + _WORK_FOR_AN_ENTRY * moments.rows.size * (8 + size / 4)
        )

        open_rows = np.flatnonzero(bounds > floor)
        open_rows = open_rows[np.argsort(-bounds[open_rows], kind="stable")]
        entries = len(history.columns) + 2 * len(self._starts)
        best_value = -np.inf
        best_row = None
        while len(open_rows) and not self._work_limit.is_reached():
            rows, open_rows = np.split(open_rows, [max(1, _ENTRIES_AT_ONCE // entries)])
            values = moments.unpushed(rows) + self._by_history(moments.rows[rows], self._starts)
            bounds[rows] = values.max(axis=1) + by_pushes[rows]
            self._work_limit.spend(_WORK_FOR_AN_ENTRY * len(rows) * entries * (1 + size / 16))
            if bounds[rows].max() > best_value:
                best_row = int(rows[bounds[rows].argmax()])
                best_value = float(bounds[best_row])
            open_rows = open_rows[bounds[open_rows] > best_value]
        if best_row is None:
            return Peak(float(bounds.max()))
        reached = self._reached(moments, best_row, by_pushes[best_row], allowed)
        return reached._replace(bound=float(bounds.max()))

    def _reached(self, moments: _Moments, row: int, by_pushes: float, allowed: float) -> Peak:
        """Return what an outage reaches at one of the moments. It proves no bound."""
        # Of the starts that are nearly as bad, the first makes the shortest run.
        starts = np.arange(0, self._starts[-1] + 1, self._problem.loop.period)
        by_start = moments.unpushed(np.array([row])) + by_pushes
        by_start = (by_start + self._by_history(moments.rows[[row]], starts))[0]
        place = _first_nearly_highest(by_start, allowed)
        start = int(starts[place])
        seen = float(by_start[place])
        return Peak(np.inf, seen, start, start + int(moments.since[row]))

    def _by_history(self, rows: Matrix, starts: Integers) -> Matrix:
        """Return the most that the pushes before each of these starts add, for each row."""
        effects = np.abs(rows @ self._history.columns.T)
        pushes = len(self._history.bounds)
        if len(starts) == 1 or not pushes:  # that start is the last
            return np.array(effects.sum(axis=1, keepdims=True) + np.zeros(len(starts)))
        sums = np.pad(np.cumsum(effects, axis=1), ((0, 0), (1, 0)))
        return np.array(sums[:, np.minimum(starts * pushes, effects.shape[1])])

    def _doubt(self, number: int) -> float:
        """Return a bound on what rounding, and the times that are left out, add to a signal."""
        problem = self._problem
        lossless = self._lossless
        history = self._history
        length = self.burst * problem.loop.steps_per_loss
        readings = self._readings[number]
        largest_map = self._largest_map * self._largest_fallback_map
        largest_row = largest_map * readings.largest_row
        largest_z = self._largest_z()

        drift = self._trajectory(0).drift + self._trajectory(length % problem.loop.period).drift
        # A row that is left out reads z once, and the pushes of one gap.
        largest_later_row = readings.rest * (1 - lossless.decay.rate)
        left_out = largest_later_row * largest_z + readings.rest * history.size_of_one_gap
        left_out += largest_row * (history.rest + drift)
        # An error in one step acts like a push, before the outage, in it or after it.
        before = largest_row * lossless.decay.total * lossless.spread * problem.loop.period
        after = readings.sum_of_rows * lossless.decay.overshoot * lossless.spread
        rounding = problem.step_rounding * largest_z * (before + largest_row * length + after)
        return float(left_out + rounding)

    def _history_for(self, push_bounds: Matrix) -> _History:
        bounds = push_bounds[self._problem.can_push]
        latest_first = self._lossless.history[:, :, ::-1] * bounds
        columns = latest_first.transpose(0, 2, 3, 1).reshape(-1, self._problem.loop.size)
        self._work_limit.spend(_WORK_FOR_AN_ENTRY * 10 * columns.size)
        rest = float(self._lossless.history_rest @ bounds)
        sizes = np.linalg.norm(columns, axis=1)
        of_one_gap = float(sizes[: self._problem.loop.period * len(bounds)].sum())
        size = float(sizes.sum()) + rest
        return _History(bounds, columns, cover_of(columns.T), size, of_one_gap, rest)

    def _trajectory(self, offset: int) -> Trajectory:
        if offset not in self._trajectories:
            steps = self._run_length
            self._trajectories[offset] = self._lossless.trajectory(self._signals, steps, offset)
        return self._trajectories[offset]


def _one_moment(since: int, row: Matrix, pushes: Matrix, by_start: Matrix) -> _Moments:
    highest = by_start.max(keepdims=True)
    return _Moments(np.array([since]), row[None], pushes[None], lambda _: by_start[None], highest)


def _first_nearly_highest(values: Matrix, allowed: float) -> int:
    """Return the first place within a thousandth of the highest value.

    If the highest is not allowed, then the value at that place is clearly not allowed either.
    """
    highest = float(values.max())
    enough = highest - 1e-3 * abs(highest)
    if allowed < highest:
        enough = max(enough, (allowed + highest) / 2)
    return int(np.argmax(values >= enough))


def _largest_norm(rows: Matrix) -> float:
    return float(np.sqrt((rows * rows).sum(axis=1).max()))
