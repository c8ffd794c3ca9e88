"""What a summary needs of a run's steps. It keeps a few bytes of each, and none of its vectors."""

import math
from array import array
from typing import Any

import numpy as np

from ...attacker.log import Log
from ...base.arrays import Flags, Integers, Matrix, count_of
from ...theory.linear.targets import values_at
from ..scenario.safe import SafeLimit
from .periods import column_norms, periods_of
from .quality import Objective, QualityMeter
from .safety import SafetyMeter
from .trace import Logged


class Counts:
    """``needs_error_peak``: track the largest ‖x − x̂‖ even if the scheme has no bound on it."""

    def __init__(
        self, objective: Objective, limits: list[SafeLimit], needs_error_peak: bool
    ) -> None:
        self._objective = objective
        self._needs_error_peak = needs_error_peak
        self.quality = QualityMeter(objective)
        self.safety = SafetyMeter(limits)
        self.steps = 0
        self.extra_bits = 0
        self._flags = bytearray()
        self._attack = bytearray()

        self.first_norm = math.nan
        self.last_norm = math.nan
        self.head_norm = math.nan  # the peak of ‖x‖ in the first tenth of the planned steps
        self.tail_norm = math.nan  # the same in the last tenth
        self.tail_distance = math.nan  # the same for the distance from the steady state

        self.has_bound = False
        self.error_peak = 0.0
        self.violations = 0  # steps at which the error was above its bound
        self.first_violation: int | None = None
        self.overflows = 0
        self.first_overflow: int | None = None

        # In real time, in seconds.
        self.lateness = array("f")
        self.round_trips = array("f")

    def add(self, logged: Logged) -> None:
        objective = self._objective
        with np.errstate(all="ignore"):  # a run that diverges may overflow
            periods = periods_of(
                logged, objective.C, objective.own_states, objective.timing.periods
            )
            self.quality.add(logged.step, periods)
            self.safety.add(logged, periods)
            self._add_sizes(logged.step, periods.x[0][: objective.own_states], periods.norms[0])
            self._add_errors(logged)
        if len(logged.overflows) and not self.overflows:
            self.first_overflow = int(logged.step[logged.overflows[0]])
        self.overflows += len(logged.overflows)
        if len(logged.timing):
            lateness, round_trips = logged.timing.T
            self.lateness.extend(lateness.tolist())
            self.round_trips.extend(round_trips[~np.isnan(round_trips)].tolist())
        self._flags += logged.flags.astype(np.uint16).tobytes()
        self._attack += logged.attack.tobytes()
        self.extra_bits += logged.extra_bits
        self.steps += len(logged.step)

    def _add_sizes(self, steps: Integers, x: Matrix, norms: Matrix) -> None:
        """``x`` has a column for each of these steps, and ``norms`` has the size of each."""
        if self.steps == 0:
            self.first_norm = float(norms[0])
        self.last_norm = float(norms[-1])

        planned_steps = self._objective.timing.steps
        tail_start = planned_steps * 9 // 10
        head_end = planned_steps - tail_start
        if self.steps < head_end:
            self.head_norm = _known_peak(self.head_norm, norms[: head_end - self.steps])
        if self.steps + len(steps) <= tail_start:
            return
        tail = slice(max(0, tail_start - self.steps), None)
        self.tail_norm = _known_peak(self.tail_norm, norms[tail])
        targets = self._objective.targets
        if targets:
            steady_states = values_at(targets, steps[tail], "x").T[: len(x)]
            distances = column_norms(x[:, tail] - steady_states)
            self.tail_distance = _known_peak(self.tail_distance, distances)
        else:
            self.tail_distance = self.tail_norm

    def _add_errors(self, logged: Logged) -> None:
        bounds = logged.numbers.error_bound
        self.has_bound = self.has_bound or not np.isnan(bounds).all()
        if not (self.has_bound or self._needs_error_peak):
            return
        errors = logged.numbers.errors()
        self.error_peak = _known_peak(self.error_peak, errors)
        is_violated = errors > bounds
        violations = count_of(is_violated)
        if violations and not self.violations:
            self.first_violation = int(logged.step[is_violated.argmax()])
        self.violations += violations

    @property
    def log(self) -> Log:
        """The attack, at each step."""
        return np.frombuffer(self._attack, dtype=np.uint8)

    @property
    def flags(self) -> Any:
        """The journal's, at each step."""
        return np.frombuffer(self._flags, dtype=np.uint16)

    def flagged(self, flags: int) -> Flags:
        """Whether each step has any of these flags."""
        flagged: Flags = self.flags & flags > 0
        return flagged

    def count(self, flags: int) -> int:
        """The number of steps that have any of these flags."""
        return count_of(self.flags & flags)


def _known_peak(so_far: float, values: Matrix) -> float:
    """The largest of them all, leaving out any NaN."""
    return float(np.fmax.reduce(values, initial=so_far))
