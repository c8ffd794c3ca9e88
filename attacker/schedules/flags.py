"""Schedules whose rows are single steps, moments or packets."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Final, NamedTuple

from msgspec import structs

from ...base.errors import InputError
from .cells import Sheet
from .clock import Clock, numeric_origin
from .columns import Column
from .reading import Between, ScheduleKeys, adding
from .times import ROUNDING, Interval, in_steps, interval, merge, since

_MOST_FLAGS: Final = 10**7  # beyond this, a schedule is kept as intervals
_MOST_OVERTAKEN: Final = 32  # packets that may arrive before a late one
_EVEN: Final = 1e-3


class Schedule(NamedTuple):
    """Either a flag for each step, or intervals for each direction ("" where none is named)."""

    flags: str | None
    intervals: dict[str, list[Interval]]
    notes: list[str]
    spans: Sequence[Interval] = ()  # the steps of each row or packet,
    latencies: Callable[[], list[float]] = list  # and its latency, read only if it is wanted

    def delays(self) -> list[float]:
        """The seconds by which each step's packet is late; empty if the log does not say."""
        if self.flags is None or not (latencies := self.latencies()):
            return []
        delays = [0.0] * len(self.flags)
        for (start, end), latency in zip(self.spans, latencies, strict=True):
            for step in range(max(0, start), min(end, len(delays))):
                delays[step] = latency
        return delays


def flag_rows(
    sheet: Sheet,
    clock: Column | None,
    counts_steps: bool,
    lost: list[bool],
    ways: list[str],
    reading: ScheduleKeys,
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
                f"{sheet.place} {sheet.rows[row][0]}: {clock} does not rise; sort the rows, and "
                "keep one for each step or choose one sender's with attack.where"
            )
    between = reading.between or _plain_between(steps, lost, counts_steps)
    return _schedule(steps, lost, ways, between)


def listed_steps(sheet: Sheet, column: Column, reading: ScheduleKeys) -> Schedule:
    """Numbers with no flag: the packets that arrived, or else the steps that were lost."""
    if reading.between == "delivered":  # a list of losses may be in any order
        reading = structs.replace(reading, counter=reading.counter or "unsorted")
    listed = sorted(set(_step_numbers(sheet, column, reading)))
    most_arrived = len(listed) > 2 and 2 * len(listed) > listed[-1] - listed[0] + 1
    between = reading.between or ("lost" if most_arrived and "seq" in column.name.lower() else None)
    if between not in ("lost", "delivered"):
        raise InputError(
            f"{column} is ambiguous",
            adding("if it lists the packets that arrived", between="lost"),
            adding("if it lists the lost ones", between="delivered"),
        )
    return _schedule(listed, [between == "delivered"] * len(listed), [""] * len(listed), between)


def unwrapped(numbers: list[int], size: int) -> list[int]:
    """For a counter that wraps at ``size``: each number moved to the lap nearest the one before."""
    return list(accumulate(numbers, lambda last, n: n + size * round((last - n) / size)))


def _counted_on(
    sheet: Sheet, column: Column, numbers: list[int], reading: ScheduleKeys
) -> list[int]:
    """A counter may go back only for a late packet, which fills a gap, or as the user says."""
    if isinstance(reading.counter, int):
        numbers = unwrapped(numbers, reading.counter)
    counted, seen, offset, highest = numbers[:1], set(numbers[:1]), 0, max(numbers[:1], default=0)
    for (line, _), (earlier, later) in zip(sheet.rows[1:], pairwise(numbers), strict=True):
        number = later + offset
        is_late = number not in seen and number > max(numbers[0], highest - _MOST_OVERTAKEN)
        if not (later == earlier or is_late or reading.counter == "unsorted"):
            if reading.counter != "restarts":
                raise InputError(
                    f"{sheet.place} {line}: {column} goes back from {highest} to {later}",
                    adding("if its sender restarted", counter="restarts"),
                    adding("if it wrapped", counter=2 ** highest.bit_length()),
                    adding("if the rows are in no order", counter="unsorted"),
                )
            offset = highest + 1 - min(numbers[0], later, 1)  # it counts from 0 or from 1
        counted.append(later + offset)
        seen.add(counted[-1])
        highest = max(highest, counted[-1])
    return counted


def _step_numbers(sheet: Sheet, column: Column, reading: ScheduleKeys) -> list[float]:
    def whole(cell: str) -> int:
        number = sheet.number(cell, whole=True)
        if not (number >= 0 and number.is_integer()):
            raise InputError(f"{cell} is no step", column.taking("time", "if it is a time"))
        return int(number)

    numbers = _counted_on(sheet, column, sheet.column(column.index, whole), reading)
    origin = numeric_origin(reading.origin, numbers) or 0
    return [number - origin for number in numbers]


def _times_in_steps(
    sheet: Sheet, column: Column, reading: ScheduleKeys, step_seconds: float
) -> list[float]:
    def read(clock: Clock) -> list[float]:
        if clock.origin is None and min(clock.times[0]) < 0:
            raise InputError(f"{column} has times below 0", adding("to shift them", origin="first"))
        elapsed = (since(time, clock.origin or 0) for time in clock.times[0])
        steps = [in_steps(time, clock.unit, step_seconds) for time in elapsed]
        if not math.isfinite(max(steps)):
            raise InputError(f"{column} has a time that is not finite")
        return [round(step) if abs(step - round(step)) <= _EVEN else step for step in steps]

    steps = read(Clock(sheet, [column], reading, default="seconds"))
    are_seconds = len(steps) > 1 and _one_step_apart(steps)  # which settles their unit
    return steps if are_seconds else read(Clock(sheet, [column], reading, default=None))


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
        "the rows are not one step apart",
        adding("if a flag holds until the next row", between="same"),
        adding("if only the flagged steps are lost", between="delivered"),
        adding("if a step with no row is a lost packet", between="lost"),
    )


def _schedule(steps: list[float], lost: list[bool], ways: list[str], between: Between) -> Schedule:
    """``steps`` rise, and may have fractions where they come from a clock."""
    if between == "same":  # the last row lasts as long as the one before it
        last = 2 * steps[-1] - steps[-2] if len(steps) > 1 else steps[-1] + 1
        spans = list(pairwise(math.ceil(step - ROUNDING) for step in [*steps, last]))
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
        return Schedule(_as_flags(intervals.get("", []), length), {}, notes, spans)
    return Schedule(None, intervals or {"": []}, notes)


def _as_flags(intervals: list[Interval], length: int) -> str:
    flags = bytearray(b"0" * length)
    for start, end in intervals:
        flags[start:end] = b"1" * (end - start)
    return flags.decode()
