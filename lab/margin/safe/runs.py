"""Runs that try to cross a limit of ``[safe]``. Only such a run counts as a break."""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix
from ....base.settings import Table
from ....theory.linear.model import DEVIATIONS, RandomVector, disturbance_of, noise_of
from ....theory.margins.patterns import Pattern
from ....theory.work import WorkLimit
from ...results.trace import Logged
from ...scenario.keys import PlantKeys
from ...scenario.safe import SafeLimit
from ..findings import SafeQuestion
from ..loop.corners import Corner, mismatch_settings
from ..loop.subject import Subject
from ..loop.trials import Trials, attack_table

_MOST_SETTLING: Final = (
    3000  # steps, that a guessed attack waits before it begins and after it ends
)


class Bound(NamedTuple):
    """One end of one limit: ``sign`` times the column must not pass ``highest``."""

    limit: SafeLimit
    sign: int
    highest: float

    def __str__(self) -> str:
        if self.sign > 0:
            return f"{self.limit.column} passes {self.limit.highest:.12g}"
        return f"{self.limit.column} falls below {self.limit.lowest:.12g}"


def bounds_of(limits: list[SafeLimit]) -> list[Bound]:
    ends = [Bound(limit, 1, limit.highest) for limit in limits]
    ends += [Bound(limit, -1, -limit.lowest) for limit in limits]
    return [end for end in ends if math.isfinite(end.highest)]


def push_bounds_of(subject: Subject, given: PlantKeys) -> Matrix:
    """Return the bounds on (w, v). They cover the schedules of the user's own keys too."""

    def bound(vector: RandomVector, schedule: list[list[float]] | None) -> Matrix:
        random = vector.bounds if vector.std is None else vector.bounds + DEVIATIONS * vector.std
        if not schedule:
            return random
        scheduled = np.abs(np.array(schedule)[:, 1:]).max(axis=0)
        scheduled = np.pad(scheduled, (0, len(random) - len(scheduled)))
        if given.randomness == "none":
            return np.array(np.maximum(random, scheduled))
        return np.array(random + scheduled)

    w = bound(disturbance_of(subject.model), given.disturbance_schedule)
    return np.concatenate([w, bound(noise_of(subject.model), given.noise_schedule)])


class Attempt(NamedTuple):
    attack: Table
    pushes: Matrix  # (w, v) for each step; the last ones stay
    steps: int
    corner: Corner


class Reached(NamedTuple):
    """What a run did."""

    peaks: Matrix  # for each bound
    crossed: Bound | None  # the first that it crossed
    settings: Table  # that make a scenario of the subject do the same


class SafeRuns:
    def __init__(self, subject: Subject, bounds: list[Bound], limit: WorkLimit) -> None:
        self._subject = subject
        self._bounds = bounds
        self._trials = Trials(subject, many=not subject.is_linear, limit=limit)

    def run(self, attempt: Attempt, stops_at_crossing: bool, limit: WorkLimit) -> Reached:
        own_states = len(self._subject.experiment.plant.keys.A)
        w, v = np.hsplit(attempt.pushes, [self._subject.model.states])
        schedules = {
            "disturbance_schedule": _schedule(w[:, :own_states]),
            "noise_schedule": _schedule(v),
        }
        setup = structs.replace(
            self._subject.experiment.plant.setup, randomness="none", **schedules
        )
        highest = np.array([bound.highest for bound in self._bounds])
        peaks = np.full(len(highest), -np.inf)
        crossings: list[tuple[int, Bound]] = []

        def has_seen_enough(logged: Logged) -> bool:
            values = np.column_stack([_values(bound, logged) for bound in self._bounds])
            np.fmax(peaks, np.fmax.reduce(values), out=peaks)
            for row, column in np.argwhere(values > highest)[:1]:
                crossings.append((int(logged.step[row]), self._bounds[column]))
            return logged.step[-1] >= attempt.steps or bool(crossings and stops_at_crossing)

        self._trials.run(attempt.corner.in_setup(setup), attempt.attack, has_seen_enough, limit)
        if not crossings:
            return Reached(peaks, None, {})
        step, bound = crossings[0]
        steps = step + 20 + step // 5  # so that its figure shows the peak
        settings = {"steps": steps, "plant.randomness": "none"}
        settings["attack"] = self._subject.jammed.on(attempt.attack)
        for key, rows in schedules.items():
            settings[f"plant.{key}"] = [row for row in rows if row[0] < steps] or None
        return Reached(peaks, bound, settings | mismatch_settings(attempt.corner.mismatch))


class Guesses:
    """Attempts that need no analysis of the loop: a steady push, which may turn round once."""

    def __init__(
        self, subject: Subject, bounds: list[Bound], push_bounds: Matrix, corners: list[Corner]
    ) -> None:
        self._subject = subject
        self._bounds = bounds
        self._push_bounds = push_bounds
        self._corners = corners
        timing = subject.experiment.timing
        self._changes = [target.step for target in subject.experiment.design.targets][:4]
        self._settling = min(_MOST_SETTLING, max(timing.steps // 4, 200))

    def attempts(self, question: SafeQuestion, burst: int, deliveries: int) -> Iterator[Attempt]:
        length = burst * self._subject.steps_per_loss
        last_change = max(self._changes, default=0)
        for corner in self._corners:
            for push in self._steady_pushes(max(length, 1)):
                if not burst:
                    yield Attempt(
                        {"kind": "none"}, push[None], last_change + 2 * self._settling, corner
                    )
                elif question == "burst":
                    steps = last_change + 4 * max(self._settling, length + deliveries)
                    attack = attack_table(Pattern.of([(burst, deliveries)]))
                    yield Attempt(attack, push[None], steps, corner)
                else:
                    yield from self._outages(length, push, corner)

    def following(self, pattern: Pattern, steps: int) -> Iterator[Attempt]:
        """Yield attempts with a pattern that is known to make the loop diverge."""
        for corner in self._corners:
            yield Attempt(attack_table(pattern), next(self._steady_pushes(1))[None], steps, corner)

    def _outages(self, length: int, push: Matrix, corner: Corner) -> Iterator[Attempt]:
        starts = {
            0,
            self._settling,
            *(change + wait for change in self._changes for wait in (0, 3)),
        }
        for start in sorted(starts, reverse=True):
            attack = {"kind": "intervals", "intervals": [[start, start + length]]}
            steps = start + length + self._settling
            yield Attempt(attack, push[None], steps, corner)
            if start and push.any():
                yield Attempt(attack, np.vstack([np.tile(-push, (start, 1)), push]), steps, corner)

    def _steady_pushes(self, length: int) -> Iterator[Matrix]:
        """For each bound, the push that moves the plant towards it the most in so many steps."""
        model = self._subject.model
        pushes = []
        for bound in self._bounds:
            rows = model.C if bound.limit.vector == "y" else np.eye(model.states)
            row = bound.sign * rows[bound.limit.entry % len(rows)]
            total = np.zeros(model.states)
            for _ in range(min(length, 200)):
                total += row
                row = row @ model.A
            signs = np.where(total < 0, -1.0, 1.0)
            # Noise that hides the plant's motion keeps the controller from answering it.
            pushes.append(
                self._push_bounds * np.concatenate([signs, np.where(model.C @ signs < 0, 1, -1)])
            )
        return iter(np.unique(np.array(pushes) + 0.0, axis=0)[::-1])


def _values(bound: Bound, logged: Logged) -> Matrix:
    values: Matrix = bound.sign * getattr(logged.numbers, bound.limit.vector)[:, bound.limit.entry]
    return values


def _schedule(values: Matrix) -> list[list[float]]:
    """A row for each step at which the values change."""
    changes = np.flatnonzero(np.diff(values, axis=0, prepend=0.0).any(axis=1))
    return [[step, *(values[step] + 0.0).tolist()] for step in changes.tolist()]
