"""Schedules whose rows are windows of time, with a start and an end or a duration."""

from collections import defaultdict

from ...base.errors import InputError, message_of
from . import names
from .clock import Clock, unit_choices, unit_of
from .columns import LogColumn
from .log_table import LogTable
from .outcomes import directions_of_rows, lost_rows
from .schedule import Schedule
from .times import Interval, Unit, interval, merge, seconds_in, since


def read_windows(table: LogTable) -> Schedule:
    edges = [table.roles[role] for role in ("start", "end") if role in table.roles]
    _require_no_unknown_unit(table)
    clock = Clock(table, edges, _default_unit(table))
    origin = clock.origin()
    starts = clock.times[0]
    ends = _ends_by_duration(table, clock) if "duration" in table.roles else clock.times[1]
    lost = lost_rows(table)
    directions = directions_of_rows(table)

    jammed: dict[str, list[Interval]] = defaultdict(list)
    too_short = 0
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        try:
            first, stop = interval(start, end, clock.unit, table.step_seconds, origin)
        except InputError as error:
            raise InputError(message_of(error).at(table.sheet.place_of(row))) from None
        if lost[row]:
            jammed[directions[row]].append((first, stop))
            if first == stop and (origin or 0) <= start < end:
                too_short += 1
    notes = []
    if too_short:
        period = f"{table.step_seconds:g} s"
        notes.append(f"{too_short} intervals jam nothing, as no step of {period} begins in them")
    intervals = {direction: merge(spans) for direction, spans in jammed.items()}
    return Schedule(None, intervals or {"": []}, notes)


def _timed_columns(table: LogTable) -> list[LogColumn]:
    return [table.roles[role] for role in ("start", "end", "duration") if role in table.roles]


def _require_no_unknown_unit(table: LogTable) -> None:
    for column in _timed_columns(table):
        if column.unknown_word and table.numbers(column) and not unit_of(table, column):
            raise InputError(f"{column.doubt}, and may be a unit", *unit_choices("steps"))


def _default_unit(table: LogTable) -> Unit | None:
    """Return the unit of a start or end that has none of its own: the duration's, or else steps."""
    timed = _timed_columns(table)
    if unit := timed[-1].unit(table.keys.unit):
        return unit
    return None if any(names.says_time(column.name) for column in timed) else "steps"


def _ends_by_duration(table: LogTable, clock: Clock) -> list[float]:
    column = table.roles["duration"]
    unit = unit_of(table, column)
    if unit is None and clock.dated:
        raise InputError(f"{column} needs a unit", *unit_choices())
    unit = unit or clock.unit
    factor = seconds_in(unit, table.step_seconds) / seconds_in(clock.unit, table.step_seconds)
    durations = table.sheet.column(
        column.index, lambda cell: table.sheet.number(cell, whole=unit == "steps") * factor
    )
    ends = []
    for row, (start, duration) in enumerate(zip(clock.times[0], durations, strict=True)):
        if duration < 0:
            raise InputError(f"{table.sheet.place_of(row)}: the duration is negative")
        if "end" not in table.roles:
            ends.append(since(start, -duration))
            continue
        stated_end = clock.times[1][row]
        if abs(start + duration - stated_end) > 1e-9 * duration + 1e-15 * abs(start):
            raise InputError(
                f"{table.sheet.place_of(row)}: start + duration is not end (which is exclusive); "
                "keep one of them"
            )
        ends.append(stated_end)
    return ends
