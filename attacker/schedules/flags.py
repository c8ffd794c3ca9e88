"""Schedules whose rows are single steps, moments or packets."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Final, NamedTuple

from ...base.errors import InputError
from .cells import Sheet
from .clock import Clock, UnknownUnitError, numeric_origin
from .columns import Column
from .reading import Between, Reading, option
from .times import ROUNDING, Interval, in_steps, interval, merge, since

_MOST_FLAGS: Final = 10**7  # beyond this, a schedule is kept as intervals
_MOST_REORDERED: Final = 128  # packets; a counter that falls further has wrapped or restarted
_EVEN: Final = 1e-3


class Schedule(NamedTuple):
    """Either a flag for each step, or intervals for each direction ("" where none is named)."""

    flags: str | None
    intervals: dict[str, list[Interval]]
    notes: list[str]


def flag_rows(
    sheet: Sheet,
    clock: Column | None,
    counts_steps: bool,
    lost: list[bool],
    ways: list[str],
    reading: Reading,
    step_seconds: float,
) -> Schedule:
    """A flag in each row. With no ``clock``, the rows are steps 0, 1, 2 and so on."""
    if clock is None:
        origin = numeric_origin(reading.origin, [lost.index(True)] if any(lost) else []) or 0
        steps = [row - origin for row in range(len(lost))]
    elif counts_steps:
        steps = _step_numbers(sheet, clock, reading)
    else:
        steps = _times_in_steps(sheet, clock, reading, step_seconds)
    for row, (earlier, later) in enumerate(pairwise(steps), start=1):
        if later <= earlier:
            raise InputError(
                f"{sheet.place} {sheet.rows[row][0]}: {clock} does not rise; sort the rows, keep "
                "one for each step, and let a counter go on where it wraps"
            )
    between = reading.between or _plain_between(steps, lost, counts_steps)
    return _schedule(steps, lost, ways, between)


def listed_steps(sheet: Sheet, column: Column, reading: Reading) -> Schedule:
    """Numbers with no flag: the packets that arrived, or else the steps that were lost."""
    steps = _step_numbers(sheet, column, reading)
    listed, notes = sorted(set(steps)), []
    between = reading.between
    if between is None and len(listed) > 2 and 2 * len(listed) > listed[-1] - listed[0] + 1:
        between = "lost"
        notes = [
            f"{column} is read as the packets that arrived, one for each step; if it lists the "
            f"lost ones, add {option('between', 'delivered')}"
        ]
    if between not in ("lost", "delivered"):
        raise InputError(
            f"if {column} lists the packets that arrived, add {option('between', 'lost')}; if it "
            f"lists the lost ones, {option('between', 'delivered')}"
        )
    for row, (earlier, later) in enumerate(pairwise(steps), start=1):
        if between == "lost" and later < earlier - _MOST_REORDERED:
            raise InputError(
                f"{sheet.place} {sheet.rows[row][0]}: {column} falls from {earlier:g} to "
                f"{later:g}; let the counter go on where it wraps or restarts"
            )
    lost = [between == "delivered"] * len(listed)
    return _schedule(listed, lost, [""] * len(listed), between)._replace(notes=notes)


def _step_numbers(sheet: Sheet, column: Column, reading: Reading) -> list[float]:
    def whole(cell: str) -> float:
        number = sheet.number(cell, whole=True)
        if not (number >= 0 and number.is_integer()):
            raise InputError(
                f"{cell} is no step; if {column} is a time, add {column.taking('time')}"
            )
        return number

    numbers = sheet.column(column.index, whole)
    origin = numeric_origin(reading.origin, numbers) or 0
    return [number - origin for number in numbers]


def _times_in_steps(
    sheet: Sheet, column: Column, reading: Reading, step_seconds: float
) -> list[float]:
    def read(clock: Clock) -> list[float]:
        if clock.origin is None and min(clock.times[0]) < 0:
            raise InputError(
                f"{column} has times below 0; shift them with {option('origin', 'first')}"
            )
        elapsed = (since(time, clock.origin or 0) for time in clock.times[0])
        steps = [in_steps(time, clock.unit, step_seconds) for time in elapsed]
        if not math.isfinite(max(steps)):
            raise InputError(f"{column} has a time that is not finite")
        return [round(step) if abs(step - round(step)) <= _EVEN else step for step in steps]

    try:
        return read(Clock(sheet, [column], reading, default=None))
    except UnknownUnitError:
        steps = read(Clock(sheet, [column], reading, default="seconds"))
        if len(steps) > 1 and _one_step_apart(steps):  # which settles that they are seconds
            return steps
        raise


def _one_step_apart(steps: list[float]) -> bool:
    return all(later - earlier == 1 for earlier, later in pairwise(steps))


def _plain_between(steps: list[float], lost: list[bool], counts_steps: bool) -> Between:
    """What the steps with no row are, where the rows leave no doubt."""
    gaps = [later - earlier for earlier, later in pairwise(steps)]
    if _one_step_apart(steps) or (counts_steps and all(lost)):
        return "delivered"
    if not counts_steps and not all(lost) and max(gaps) - min(gaps) <= _EVEN * max(gaps):
        return "same"
    raise InputError(
        "the rows are not one step apart, so say what happens between them: "
        f"{option('between', 'same')} if a flag holds until the next row, "
        f"{option('between', 'delivered')} if only the flagged steps are lost, or "
        f"{option('between', 'lost')} if a step with no row is a lost packet"
    )


def _schedule(steps: list[float], lost: list[bool], ways: list[str], between: Between) -> Schedule:
    """``steps`` rise, and may have fractions where they come from a clock."""
    if between == "same":  # the last row lasts as long as the one before it
        last = 2 * steps[-1] - steps[-2] if len(steps) > 1 else steps[-1] + 1
        edges = [math.ceil(step - ROUNDING) for step in [*steps, last]]
        spans = list(pairwise(edges))
    else:  # a row is the step in which it falls
        spans = [(math.floor(step), math.floor(step) + 1) for step in steps]
    found: dict[str, list[Interval]] = defaultdict(list)
    for span, loss, way in zip(spans, lost, ways, strict=True):
        if loss:
            found[way].append(span)
    too_short = sum(start == end for each in found.values() for start, end in each)
    notes = [f"{too_short} losses jam nothing, as no step begins in them"] if too_short else []
    if between == "lost":
        found[""] += [(end, start) for (_, end), (start, _) in pairwise(spans) if end < start]
    intervals = {
        way: merge(interval(start, end, "steps", 1.0, origin=0) for start, end in merge(each))
        for way, each in found.items()
    }
    length = spans[-1][1]
    if intervals.keys() <= {""} and 0 < length <= _MOST_FLAGS:
        return Schedule(_as_flags(intervals.get("", []), length), {}, notes)
    return Schedule(None, intervals or {"": []}, notes)


def _as_flags(intervals: list[Interval], length: int) -> str:
    flags = bytearray(b"0" * length)
    for start, end in intervals:
        flags[start:end] = b"1" * (end - start)
    return flags.decode()
