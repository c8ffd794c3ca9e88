"""Runs that try to cross a limit of ``[safe]``. Only such a run counts as a break."""

from typing import NamedTuple

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix
from ....base.settings import Table
from ....theory.work import WorkLimit
from ...results.trace import Logged
from ..loop.corners import mismatch_settings
from ..loop.subject import Subject
from ..loop.trials import Trials
from .attempts import Attempt
from .ends import LimitEnd


class Reached(NamedTuple):
    """What a run did."""

    peaks: Matrix  # for each end
    crossed: LimitEnd | None  # the first that it crossed
    settings: Table  # that make a scenario of the subject do the same


class SafeRuns:
    def __init__(self, subject: Subject, ends: list[LimitEnd], work_limit: WorkLimit) -> None:
        self._subject = subject
        self._ends = ends
        self._trials = Trials(subject, many=not subject.is_linear, limit=work_limit)

    def run(self, attempt: Attempt, stops_at_crossing: bool, work_limit: WorkLimit) -> Reached:
        """Return the peaks of this attempt's run, and its first crossing if it has one."""
        own_states = len(self._subject.experiment.plant.keys.A)
        w, v = np.hsplit(attempt.pushes, [self._subject.model.states])
        schedules = {
            "disturbance_schedule": _schedule(w[:, :own_states]),
            "noise_schedule": _schedule(v),
        }
        setup = structs.replace(
            self._subject.experiment.plant.setup, randomness="none", **schedules
        )
        highest = np.array([end.highest for end in self._ends])
        peaks = np.full(len(highest), -np.inf)
        crossings: list[tuple[int, LimitEnd]] = []

        def has_seen_enough(logged: Logged) -> bool:
            values = np.column_stack([_values(end, logged) for end in self._ends])
            np.fmax(peaks, np.fmax.reduce(values), out=peaks)
            beyond = np.argwhere(values > highest)
            if len(beyond):
                row, column = beyond[0]
                crossings.append((int(logged.step[row]), self._ends[column]))
            return logged.step[-1] >= attempt.steps or bool(crossings and stops_at_crossing)

        self._trials.run(
            attempt.corner.in_setup(setup), attempt.attack, has_seen_enough, work_limit
        )
        if not crossings:
            return Reached(peaks, None, {})
        step, end = crossings[0]
        steps = step + 20 + step // 5  # so that its figure shows the peak
        settings = {"steps": steps, "plant.randomness": "none"}
        settings["attack"] = self._subject.jammed.on(attempt.attack)
        for key, rows in schedules.items():
            settings[f"plant.{key}"] = [row for row in rows if row[0] < steps] or None
        return Reached(peaks, end, settings | mismatch_settings(attempt.corner.mismatch))


def _values(end: LimitEnd, logged: Logged) -> Matrix:
    values: Matrix = end.sign * getattr(logged.numbers, end.limit.vector)[:, end.limit.entry]
    return values


def _schedule(values: Matrix) -> list[list[float]]:
    """Return a row for each step at which the values change."""
    changes = np.flatnonzero(np.diff(values, axis=0, prepend=0.0).any(axis=1))
    return [[step, *(values[step] + 0.0).tolist()] for step in changes.tolist()]
