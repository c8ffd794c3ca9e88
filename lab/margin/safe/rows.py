"""The safe rows: how long one outage, or repeated bursts, may be before a limit is crossed."""

import math
from collections.abc import Iterator
from typing import Final, Protocol

import numpy as np

from ....base.settings import Table
from ....theory.linear.model import DEVIATIONS
from ....theory.margins.words import LONGEST_BURST
from ....theory.work import WorkLimit, largest_that
from ...scenario.keys import PlantKeys
from ...scenario.schedules import schedules_beyond_bounds
from ..findings import ANY, Findings, SafeFindings, SafeQuestion, SafeRow, Side
from ..loop.corners import Corner
from ..loop.subject import Subject
from .certified import CertifiedProofs
from .linear import LinearProofs, WorstCases, tighter_ends
from .runs import Attempt, Bound, Guesses, Reached, SafeRuns, bounds_of, push_bounds_of

_POINTS: Final = 8  # in the figure
_BY_A_RUN: Final = "a run that crosses a limit"
_MOST_STEPS_OF_A_BREAK: Final = 100_000


class Proofs(Protocol):
    notes: list[str]

    def longest(self, question: SafeQuestion, highest: int, limit: WorkLimit) -> Side:
        """Return the longest outage or burst up to ``highest`` that is proved safe."""

    def peaks(
        self, question: SafeQuestion, lengths: list[int], number: int, limit: WorkLimit
    ) -> list[float]:
        """Return a proved peak of one bound's signal for each length, or else infinity."""


class SafeRows:
    """``given`` are the user's own keys, whose schedules the subject has lost."""

    def __init__(
        self,
        subject: Subject,
        given: PlantKeys,
        corners: list[Corner],
        deliveries: int,
        found: Findings,
        limit: WorkLimit,
    ) -> None:
        self._subject = subject
        self._deliveries = deliveries
        self._found = found
        self._limit = limit
        self._rows: dict[SafeQuestion, SafeRow] = {"outage": SafeRow(), "burst": SafeRow()}
        self._crossed: dict[SafeQuestion, Bound] = {}
        found.safe = SafeFindings(self._rows)
        push_bounds = push_bounds_of(subject, given)
        found.notes += _notes_on_pushes(subject, given, bool(push_bounds.any()))

        self._bounds = bounds_of(subject.experiment.safe)
        self._worst_cases: list[WorstCases] = []
        self._proofs: Proofs
        preparing = limit.stage(math.inf, "following the loop with no loss")
        if subject.is_linear:
            self._bounds = tighter_ends(subject, self._bounds)
            self._proofs = LinearProofs(subject, self._bounds, push_bounds, deliveries, preparing)
            self._worst_cases = [
                WorstCases(subject, corner, self._bounds, push_bounds, preparing)
                for corner in corners
            ]
        else:
            self._proofs = CertifiedProofs(subject, self._bounds, push_bounds, deliveries)
        self._guesses = Guesses(subject, self._bounds, push_bounds, corners)
        self._runs = SafeRuns(subject, self._bounds, limit)

    def run(self) -> None:
        """Fill in the findings."""
        outage, burst = self._rows["outage"], self._rows["burst"]
        limit = self._limit
        if not self._subject.jammed.loses_samples:
            self._add_rows_with_no_loss()
            return
        outage.proved = self._proofs.longest(
            "outage", LONGEST_BURST, limit.stage(15, "proving the outage")
        )
        self._found.announce()
        self._find_break(
            "outage", _or(outage.proved, -1), LONGEST_BURST, limit.stage(6, "attacking")
        )
        self._found.announce()

        # One outage is one of the ways in which bursts can come.
        self._rows["burst"] = burst = SafeRow(
            Side(), outage.breaks, outage.crossed, outage.settings
        )
        self._crossed |= {"burst": self._crossed["outage"]} if self._crossed else {}
        if outage.breaks.value != 0:
            attacking = limit.stage(8, "attacking with bursts")
            self._follow_diverging_attack(attacking.part(0.2))
            self._find_break("burst", 0, _or(burst.breaks, LONGEST_BURST + 1) - 1, attacking)
            self._found.announce()
        if outage.proved.value is not None:
            highest = min(_or(outage.proved, 0), _or(burst.breaks, ANY) - 1)
            burst.proved = self._proofs.longest(
                "burst", highest, limit.stage(12, "proving the bursts")
            )
            self._found.announce()
        self._found.notes += self._proofs.notes
        if self._found.safe:
            self._found.safe.peaks = self._peaks(limit.stage(5, "drawing the peaks"))

    def _add_rows_with_no_loss(self) -> None:
        proved = self._proofs.longest("outage", 0, self._limit.stage(5, "proving"))
        self._find_break("outage", _or(proved, -1), 0, self._limit.stage(3, "attacking"))
        if proved.value is not None:
            self._rows["outage"].proved = proved._replace(value=ANY)
        self._rows["burst"] = self._rows["outage"]

    def _find_break(
        self, question: SafeQuestion, borne: int, highest: int, limit: WorkLimit
    ) -> None:
        """Look for the shortest break above ``borne``: first just above it, then ever further."""

        def is_borne(burst: int) -> bool:
            part = limit.part(0.4)
            attempts = self._attempts(question, burst, None, part)
            return not any(self._crosses(question, burst, each, part) for each in attempts)

        stride = 1 if question == "outage" else max(1, (highest - borne + 1) // 2)
        while borne < highest and not limit.is_reached():
            burst = min(borne + stride, highest)
            if not is_borne(burst):
                largest_that(is_borne, borne, burst - 1, limit)
                return
            borne = burst
            stride = 2 * stride if question == "outage" else max(1, (highest - borne + 1) // 2)

    def _follow_diverging_attack(self, limit: WorkLimit) -> None:
        diverging = self._found.shortest_break(self._deliveries)
        known = _or(self._rows["burst"].breaks, ANY)
        if diverging and diverging.steps and diverging.burst < known:
            steps = min(diverging.steps, _MOST_STEPS_OF_A_BREAK)
            attempts = self._guesses.following(diverging.pattern, steps)
            any(self._crosses("burst", diverging.burst, each, limit) for each in attempts)

    def _attempts(
        self, question: SafeQuestion, burst: int, only: Bound | None, limit: WorkLimit
    ) -> Iterator[Attempt]:
        has_worst_case = False
        for worst_cases in self._worst_cases:
            for attempt in worst_cases.attempts(question, burst, self._deliveries, only, limit):
                has_worst_case = True
                yield attempt
        # A worst case is that of the loop with no input limits.
        if not has_worst_case or self._subject.model.input_range is not None:
            yield from self._guesses.attempts(question, burst, self._deliveries)

    def _crosses(
        self, question: SafeQuestion, burst: int, attempt: Attempt, limit: WorkLimit
    ) -> bool:
        reached = self._run(attempt, True, limit)
        if reached is None or reached.crossed is None:
            return False
        row = self._rows[question]
        row.breaks = Side(burst, _BY_A_RUN)
        row.crossed = str(reached.crossed)
        row.settings = reached.settings
        self._crossed[question] = reached.crossed
        return True

    def _run(self, attempt: Attempt, stops_at_crossing: bool, limit: WorkLimit) -> Reached | None:
        """A run that has begun is finished, as the search for its attempt would else be wasted."""
        if limit.work_left < -1 or limit.seconds_left <= 0:
            return None
        own_limit = WorkLimit(seconds=limit.seconds_left, work=10)
        reached = self._runs.run(attempt, stops_at_crossing, own_limit)
        limit.spend(10 - own_limit.work_left)
        return reached

    def _peaks(self, limit: WorkLimit) -> Table:
        """For the figure: the peak of the column that is crossed first, from both sides."""
        bound = self._crossed.get("burst", self._bounds[0])
        number = self._bounds.index(bound)
        table: Table = {
            "column": bound.limit.column,
            "limit": bound.sign * bound.highest,
            "is_upper": bound.sign > 0,
        }
        for place, (question, row) in enumerate(self._rows.items()):
            part = limit.part(0.3 if place == 0 else 1.0)
            sides = [int(side.value) for side in (row.proved, row.breaks) if side.value is not None]
            longest = min(max([*sides, 4]) * 5 // 4, LONGEST_BURST)
            lengths = sorted(
                {*np.linspace(0, longest, _POINTS - 2).round().astype(int).tolist(), *sides}
            )
            proved = self._proofs.peaks(question, lengths, number, part.part(0.55))
            seen = -math.inf
            table[question] = []
            for count, (burst, most) in enumerate(zip(lengths, proved, strict=True)):
                running = part.part(1 / (len(lengths) - count))
                for attempt in self._attempts(question, burst, bound, running):
                    reached = self._run(attempt, False, running)
                    seen = max(seen, float(reached.peaks[number])) if reached else seen
                if burst <= _or(row.proved, -1):
                    most = min(most, bound.highest)
                values = [
                    bound.sign * each if math.isfinite(each) else None for each in (most, seen)
                ]
                table[question].append({"burst": burst, "proved": values[0], "seen": values[1]})
        return table


def _or(side: Side, otherwise: int) -> int:
    return otherwise if side.value is None else int(side.value)


def _notes_on_pushes(subject: Subject, given: PlantKeys, is_pushed: bool) -> list[str]:
    notes = []
    if subject.model.gaussian:
        notes.append(
            f"Gaussian noise counts as {DEVIATIONS:g} deviations in the safe rows. A real draw "
            "passes that about once in 16 000."
        )
    if schedules_beyond_bounds(given):
        notes.append("The safe rows widen the bounds on w and v, so that they cover the schedules.")
    experiment = subject.experiment
    if not (is_pushed or any(experiment.plant.setup.x0) or experiment.design.targets):
        notes.append("Nothing moves this loop; state plant.disturbance, a setpoint or plant.x0.")
    return notes
