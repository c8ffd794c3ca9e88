"""The safe rows: how long one outage, or repeated bursts, may be before a limit is crossed."""

import math
from collections.abc import Iterator
from typing import Final, Protocol

import numpy as np

from ....base.settings import Table
from ....theory.margins.words import LONGEST_BURST
from ....theory.work import WorkLimit, largest_that
from ...scenario.keys import PlantKeys
from .. import stages
from ..findings import ANY, Findings, SafeFindings, SafeKind, SafeRow, Side
from ..loop.corners import Corner
from ..loop.subject import Subject
from .attempts import Attempt, Guesses
from .certified import CertifiedProofs
from .ends import LimitEnd, ends_of
from .linear import LinearProofs, WorstCases, tighter_ends
from .pushes import notes_on_pushes, push_bounds_of
from .runs import Reached, SafeRuns

_POINTS: Final = 8  # in the figure
_LEAST_DRAWN: Final = 4  # samples
_DRAWN_OF_ANY: Final = 200
_BY_A_RUN: Final = "a run that crosses a limit"
_MOST_STEPS_OF_A_BREAK: Final = 100_000
_WORK_OF_A_RUN: Final = 10  # at most
_WORK_OVERDRAWN: Final = 1  # by which a search may have passed its limit, and still get its run


class Proofs(Protocol):
    """What proves the safe rows. ``number`` is the place of a limit's end in their list."""

    notes: list[str]

    def longest(self, kind: SafeKind, highest: int, work_limit: WorkLimit) -> Side:
        """Return the longest outage or burst up to ``highest`` that is proved safe."""

    def peaks(
        self, kind: SafeKind, lengths: list[int], number: int, work_limit: WorkLimit
    ) -> list[float]:
        """Return a proved peak of one end's signal for each length, or else infinity."""


class SafeRows:
    """Finds both safe rows. ``given`` are the user's own keys, with the schedules they state."""

    def __init__(
        self,
        subject: Subject,
        given: PlantKeys,
        corners: list[Corner],
        deliveries: int,
        found: Findings,
        work_limit: WorkLimit,
    ) -> None:
        self._subject = subject
        self._deliveries = deliveries
        self._found = found
        self._work_limit = work_limit
        self._rows: dict[SafeKind, SafeRow] = {"outage": SafeRow(), "burst": SafeRow()}
        self._crossed: dict[SafeKind, LimitEnd] = {}
        found.safe = SafeFindings(self._rows)
        push_bounds = push_bounds_of(subject, given)
        found.notes += notes_on_pushes(subject, given, bool(push_bounds.any()))

        self._ends = ends_of(subject.experiment.safe, subject.model)
        self._worst_cases: list[WorstCases] = []
        self._proofs: Proofs
        preparing = work_limit.stage(*stages.FOLLOWING_WITH_NO_LOSS)
        if subject.is_linear:
            self._ends = tighter_ends(subject, self._ends)
            self._proofs = LinearProofs(subject, self._ends, push_bounds, deliveries, preparing)
            self._worst_cases = [
                WorstCases(subject, corner, self._ends, push_bounds, preparing)
                for corner in corners
            ]
        else:
            self._proofs = CertifiedProofs(subject, self._ends, push_bounds, deliveries)
        self._guesses = Guesses(subject, self._ends, push_bounds, corners)
        self._runs = SafeRuns(subject, self._ends, work_limit)

    def run(self) -> None:
        """Fill in the findings."""
        if not self._ends:
            always = SafeRow(proved=Side(ANY, "the actuator's own limits"))
            self._rows["outage"] = always
            self._rows["burst"] = always
            return
        if not self._subject.jammed.loses_samples:
            self._add_rows_with_no_loss()
            self._found.notes += self._proofs.notes
            return
        self._add_outage()
        self._add_bursts()
        self._found.notes += self._proofs.notes
        if self._found.safe:
            self._found.safe.peaks = self._peaks(self._work_limit.stage(*stages.PEAKS))

    def _add_outage(self) -> None:
        """The proof comes first. It is nearly exact, so the break is sought just above it."""
        outage = self._rows["outage"]
        proving = self._work_limit.stage(*stages.OUTAGE_PROOF)
        outage.proved = self._proofs.longest("outage", LONGEST_BURST, proving)
        self._found.announce()
        attacking = self._work_limit.stage(*stages.OUTAGE_ATTACKS)
        self._find_break("outage", _value_or(outage.proved, -1), LONGEST_BURST, attacking)
        self._found.announce()

    def _add_bursts(self) -> None:
        """One outage is one of the ways in which bursts can come, so its row caps this one."""
        outage = self._rows["outage"]
        burst = SafeRow(Side(), outage.breaks, outage.crossed, outage.settings)
        self._rows["burst"] = burst
        if "outage" in self._crossed:
            self._crossed["burst"] = self._crossed["outage"]
        if outage.breaks.value != 0:
            attacking = self._work_limit.stage(*stages.BURST_ATTACKS)
            self._follow_diverging_attack(attacking.part(0.2))
            broken = _value_or(burst.breaks, LONGEST_BURST + 1)
            self._find_break("burst", 0, broken - 1, attacking)
            self._found.announce()
        if outage.proved.value is not None:
            highest = min(int(outage.proved.value), _value_or(burst.breaks, ANY) - 1)
            proving = self._work_limit.stage(*stages.BURST_PROOF)
            burst.proved = self._proofs.longest("burst", highest, proving)
            self._found.announce()

    def _add_rows_with_no_loss(self) -> None:
        proved = self._proofs.longest(
            "outage", 0, self._work_limit.stage(*stages.PROOF_WITH_NO_LOSS)
        )
        self._find_break(
            "outage", _value_or(proved, -1), 0, self._work_limit.stage(*stages.ATTACKS_WITH_NO_LOSS)
        )
        if proved.value is not None:
            self._rows["outage"].proved = proved._replace(value=ANY)
        self._rows["burst"] = self._rows["outage"]

    def _find_break(self, kind: SafeKind, borne: int, highest: int, work_limit: WorkLimit) -> None:
        """Look for the shortest break that is longer than ``borne``, up to ``highest``.

        It is tried just above ``borne``, and then ever further. But below a known break, bursts
        are bisected.
        """

        def is_borne(burst: int) -> bool:
            part = work_limit.part(0.4)
            attempts = self._attempts(kind, burst, None, part)
            return not any(self._crosses(kind, burst, each, part) for each in attempts)

        is_bisected = kind == "burst" and highest < LONGEST_BURST
        stride = 1
        while borne < highest and not work_limit.is_reached():
            if is_bisected:
                stride = (highest - borne + 1) // 2
            burst = min(borne + stride, highest)
            if not is_borne(burst):
                largest_that(is_borne, borne, burst - 1, work_limit)
                return
            borne = burst
            stride *= 2

    def _follow_diverging_attack(self, work_limit: WorkLimit) -> None:
        """Try the bursts that make the loop diverge, as they are likely to cross a limit too."""
        diverging = self._found.shortest_break(self._deliveries)
        known = _value_or(self._rows["burst"].breaks, ANY)
        if diverging and diverging.steps and diverging.burst < known:
            steps = min(diverging.steps, _MOST_STEPS_OF_A_BREAK)
            for attempt in self._guesses.following(diverging.pattern, steps):
                if self._crosses("burst", diverging.burst, attempt, work_limit):
                    return

    def _attempts(
        self, kind: SafeKind, burst: int, only: LimitEnd | None, work_limit: WorkLimit
    ) -> Iterator[Attempt]:
        """Yield the worst cases, and guesses too where those are missing or may be wrong."""
        has_worst_case = False
        for worst_cases in self._worst_cases:
            for attempt in worst_cases.attempts(kind, burst, self._deliveries, only, work_limit):
                has_worst_case = True
                yield attempt
        # A worst case is that of the loop with no input limits.
        if not has_worst_case or self._subject.model.input_range is not None:
            yield from self._guesses.attempts(kind, burst, self._deliveries)

    def _crosses(self, kind: SafeKind, burst: int, attempt: Attempt, work_limit: WorkLimit) -> bool:
        """Return whether a run of this attempt crosses a limit. If so, it is the row's break."""
        reached = self._run(attempt, True, work_limit)
        if reached is None or reached.crossed is None:
            return False
        row = self._rows[kind]
        row.breaks = Side(burst, _BY_A_RUN)
        row.crossed = str(reached.crossed)
        row.settings = reached.settings
        self._crossed[kind] = reached.crossed
        return True

    def _run(
        self, attempt: Attempt, stops_at_crossing: bool, work_limit: WorkLimit
    ) -> Reached | None:
        """Return what the attempt's run reaches, or None if the work is long spent.

        A run has work of its own, as the search for its attempt would else be wasted.
        """
        if work_limit.work_left < -_WORK_OVERDRAWN or work_limit.seconds_left <= 0:
            return None
        own_limit = WorkLimit(seconds=work_limit.seconds_left, work=_WORK_OF_A_RUN)
        reached = self._runs.run(attempt, stops_at_crossing, own_limit)
        work_limit.spend(_WORK_OF_A_RUN - own_limit.work_left)
        return reached

    def _peaks(self, work_limit: WorkLimit) -> Table:
        """Return the figure's data: the peaks of the column that is crossed first."""
        end = self._crossed.get("burst", self._ends[0])
        table: Table = {
            "column": end.limit.column,
            "limit": end.sign * end.highest,
            "is_upper": end.sign > 0,
        }
        table["outage"] = self._points("outage", end, work_limit.part(0.3))
        table["burst"] = self._points("burst", end, work_limit.part(1.0))
        return table

    def _points(self, kind: SafeKind, end: LimitEnd, work_limit: WorkLimit) -> list[Table]:
        """Return, for some lengths, the peak that is proved and the highest that a run reached."""
        row = self._rows[kind]
        number = self._ends.index(end)
        lengths = _lengths_to_draw(row)
        proved_peaks = self._proofs.peaks(kind, lengths, number, work_limit.part(0.55))

        def in_column(peak: float) -> float | None:
            return end.sign * peak if math.isfinite(peak) else None

        seen = -math.inf
        points: list[Table] = []
        for count, (burst, proved) in enumerate(zip(lengths, proved_peaks, strict=True)):
            running = work_limit.part(1 / (len(lengths) - count))
            for attempt in self._attempts(kind, burst, end, running):
                reached = self._run(attempt, False, running)
                if reached:
                    seen = max(seen, float(reached.peaks[number]))
            if burst <= _value_or(row.proved, -1):
                proved = min(proved, end.highest)
            points.append({"burst": burst, "proved": in_column(proved), "seen": in_column(seen)})
        return points


def _lengths_to_draw(row: SafeRow) -> list[int]:
    """Return the row's two sides, and even steps from 0 to a quarter beyond them."""
    sides = [_value_or(side, ANY) for side in (row.proved, row.breaks)]
    sides = [side for side in sides if side < ANY]
    least = _DRAWN_OF_ANY if row.proved.value == ANY else _LEAST_DRAWN
    longest = min(max([*sides, least]) * 5 // 4, LONGEST_BURST)
    evenly = np.linspace(0, longest, _POINTS - 2).round().astype(int).tolist()
    return sorted({*evenly, *sides})


def _value_or(side: Side, otherwise: int) -> int:
    return otherwise if side.value is None else int(side.value)
