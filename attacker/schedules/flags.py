"""Schedules whose rows are single steps, moments or packets."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Final, NamedTuple

from msgspec import structs

from ...base.errors import InputError
from . import names
from .clock import Clock, numeric_origin
from .columns import LogColumn
from .counters import steps_of_counter
from .latencies import latencies_of_rows
from .log_table import LogTable
from .outcomes import directions_of_rows, lost_rows
from .reading import Between, adding
from .schedule import MOST_FLAGS, Schedule
from .times import ROUNDING, Interval, in_steps, interval, merge, seconds_in, since

_JITTER: Final = 1e-3  # of a step or a gap: a difference that counts as none
_LEAST_UNIX_TIME: Final = 1e8  # seconds: over three years, which no run lasts


class _Row(NamedTuple):
    step: float  # it has a fraction if it comes from a clock
    is_lost: bool
    direction: str = ""
    latency: float = 0.0


def read_flags(table: LogTable, clock_role: str | None) -> Schedule:
    """Read a flag in each row. With no column for a clock, the rows are steps 0, 1, 2 and so on."""
    lost = lost_rows(table)
    directions = directions_of_rows(table)
    if not lost:
        raise InputError("holds no flags; give a 0 or 1 for each step")
    if clock_role is None:
        steps = _steps_by_position(table, lost)
    elif clock_role == "step":
        steps = steps_of_counter(table, table.roles["step"])
    else:
        steps = _steps_of_times(table, table.roles[clock_role])
    latencies = latencies_of_rows(table, lost) if table.with_latencies else []
    known = [0.0 if math.isnan(latency) else latency for latency in latencies]
    rows = list(map(_Row, steps, lost, directions, known or [0.0] * len(lost)))

    order = list(range(len(rows)))
    if clock_role == "step" or table.keys.counter == "unsorted":
        order.sort(key=steps.__getitem__)  # the counter has been checked, and a packet may be late
    for earlier, later in pairwise(order):
        if steps[later] <= steps[earlier]:
            raise InputError(
                f"{table.sheet.place_of(later)}: {table.roles[str(clock_role)]} does not rise; "
                "sort the rows, and keep one for each step or choose one sender's with attack.where"
            )
    rows = [rows[place] for place in order]
    between = table.keys.between or _plain_between(rows, counts_steps=clock_role == "step")
    schedule = _schedule(rows, between)
    untimed = [row for row, latency in enumerate(latencies) if math.isnan(latency)]
    if arrived := [row for row in untimed if not lost[row]]:
        schedule.notes.append(
            f"{len(arrived)} packets that arrived have no latency, so they are on time; the first "
            f"is at {table.sheet.place_of(arrived[0])}"
        )
    return schedule


def read_listed_steps(table: LogTable) -> Schedule:
    """Read numbers with no flag: the packets that arrived, or else the steps that were lost."""
    column = table.roles["step"]
    between = table.keys.between
    if between == "delivered" and table.keys.counter is None:  # losses may be in any order
        table = table._replace(keys=structs.replace(table.keys, counter="unsorted"))
    listed = sorted(set(steps_of_counter(table, column)))
    if between is None and _are_plainly_arrivals(column, listed):
        between = "lost"
    if between not in ("lost", "delivered"):
        raise InputError(
            f"{column} is ambiguous",
            adding("if it lists the packets that arrived", between="lost"),
            adding("if it lists the lost ones", between="delivered"),
        )
    return _schedule([_Row(step, is_lost=between == "delivered") for step in listed], between)


def _are_plainly_arrivals(column: LogColumn, listed: list[float]) -> bool:
    """They are if they are named as sequence numbers, and most numbers in their range are there."""
    is_named = "seq" in column.name.lower() and not names.unknown_words(column.name)
    return is_named and len(listed) > 2 and 2 * len(listed) > listed[-1] - listed[0] + 1


def _steps_by_position(table: LogTable, lost: list[bool]) -> list[float]:
    if table.columns.flag_role in ("arrival", "delay") and table.sheet.width == 1:
        for (line, _), (next_line, _) in pairwise(table.sheet.rows):
            if next_line > line + 1:
                raise InputError(
                    f"line {line + 1} holds no time; write nan for a lost packet, or delete it"
                )
    first_loss = [lost.index(True)] if any(lost) else []
    origin = numeric_origin(table.keys.origin, first_loss) or 0
    return [row - origin for row in range(len(lost))]


def _steps_of_times(table: LogTable, column: LogColumn) -> list[float]:
    # Times with no unit are seconds if that puts the rows exactly one step apart.
    steps = _steps_of_clock(table, column, Clock(table, [column], default="seconds"))
    if len(steps) > 1 and _one_step_apart(steps):
        return steps
    return _steps_of_clock(table, column, Clock(table, [column], default=None))


def _steps_of_clock(table: LogTable, column: LogColumn, clock: Clock) -> list[float]:
    times = clock.times[0]
    origin = clock.origin()
    if origin is None:
        if min(times) < 0:
            raise InputError(f"{column} has times below 0", adding("to shift them", origin="first"))
        first_in_seconds = min(times) * seconds_in(clock.unit, table.step_seconds)
        origin = min(times) if first_in_seconds >= _LEAST_UNIX_TIME else 0
    if not all(map(math.isfinite, times)):
        raise InputError(f"{column} has a time that is not finite")
    steps = [in_steps(since(time, origin), clock.unit, table.step_seconds) for time in times]
    if not math.isfinite(max(steps)):
        raise InputError(f"{column} has a time that is too large")
    return [round(step) if abs(step - round(step)) <= _JITTER else step for step in steps]


def _one_step_apart(steps: list[float]) -> bool:
    return all(later - earlier == 1 for earlier, later in pairwise(steps))


def _plain_between(rows: list[_Row], counts_steps: bool) -> Between:
    """Return what the steps with no row are, where the rows leave no doubt."""
    steps = [row.step for row in rows]
    lists_only_losses = all(row.is_lost for row in rows)
    if _one_step_apart(steps) or (counts_steps and lists_only_losses):
        return "delivered"
    gaps = [later - earlier for earlier, later in pairwise(steps)]
    is_even = max(gaps) - min(gaps) <= _JITTER * max(gaps)
    if is_even and not counts_steps and not lists_only_losses:
        return "same"
    raise InputError(
        "the rows are not one step apart",
        adding("if a flag holds until the next row", between="same"),
        adding("if only the flagged steps are lost", between="delivered"),
        adding("if a step with no row is a lost packet", between="lost"),
    )


def _spans(steps: list[float], between: Between) -> list[Interval]:
    """Return the steps that each row stands for."""
    if between != "same":  # a row is the step in which it falls
        return [(math.floor(step), math.floor(step) + 1) for step in steps]
    # A row lasts until the next, and the last as long as the one before it.
    end = 2 * steps[-1] - steps[-2] if len(steps) > 1 else steps[-1] + 1
    return list(pairwise(math.ceil(step - ROUNDING) for step in [*steps, end]))


def _schedule(rows: list[_Row], between: Between) -> Schedule:
    """The steps of the rows must rise."""
    spans = _spans([row.step for row in rows], between)
    jammed: dict[str, list[Interval]] = defaultdict(list)
    too_short = 0
    for (start, end), row in zip(spans, rows, strict=True):
        if row.is_lost:
            jammed[row.direction].append((start, end))
            if start == end:
                too_short += 1
    notes = [f"{too_short} losses jam nothing, as no step begins in them"] if too_short else []
    if between == "lost":
        jammed[""] += [(end, start) for (_, end), (start, _) in pairwise(spans) if end < start]
    intervals = {direction: _from_step_0(found) for direction, found in jammed.items()}

    length = spans[-1][1]
    has_latencies = any(row.latency for row in rows)
    if intervals.keys() <= {""} and 0 < length <= MOST_FLAGS:
        delays = _delays(rows, spans, length) if has_latencies else []
        return Schedule(_as_flags(intervals.get("", []), length), {}, notes, delays)
    if has_latencies and length > MOST_FLAGS:
        cause = f"latencies are replayed for {MOST_FLAGS} steps at most, and the log is longer"
        if length - spans[0][0] > MOST_FLAGS:
            raise InputError(f"{cause}; check its unit, or give a part of it")
        raise InputError(cause, adding("to begin at its first row", origin="first"))
    if has_latencies:
        notes.append("latencies are not replayed from a log that names directions")
    return Schedule(None, intervals or {"": []}, notes)


def _from_step_0(spans: list[Interval]) -> list[Interval]:
    return merge(interval(start, end, "steps", 1.0, origin=0) for start, end in merge(spans))


def _delays(rows: list[_Row], spans: list[Interval], length: int) -> list[float]:
    delays = [0.0] * length
    for row, (start, end) in zip(rows, spans, strict=True):
        for step in range(max(0, start), min(end, length)):
            delays[step] = row.latency
    return delays


def _as_flags(intervals: list[Interval], length: int) -> str:
    flags = bytearray(b"0" * length)
    for start, end in intervals:
        flags[start:end] = b"1" * (end - start)
    return flags.decode()
