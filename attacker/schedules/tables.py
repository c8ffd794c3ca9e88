"""Makes out what a table means as an attack schedule.

A row is an interval, or one step or moment with a flag, or just the number of a packet. Nothing
is guessed from an unknown name: the refusal shows the setting that says what the column is.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress, pairwise
from typing import Final, NamedTuple, get_args

from ...base.errors import InputError, errors_at, message_of
from ...base.remedies import Message, Remedy
from ...base.settings import suggest
from ...protocol.messages import Direction
from .cells import BLANK, LOOKS_LIKE_DATE, TRUTH, Sheet
from .clock import Clock
from .columns import Column, Columns, ignoring, role_by_name
from .flags import Schedule, flag_rows, listed_steps
from .latencies import latencies_of_rows
from .reading import ScheduleKeys, adding, as_list
from .times import SECONDS, Interval, Unit, interval, merge, since

DIRECTIONS: Final = get_args(Direction)

_HEADER_REMEDY: Final = 'add a header such as "start,end", "start,duration" or "jammed"'


class _Table(NamedTuple):
    sheet: Sheet
    columns: Columns
    reading: ScheduleKeys
    step_seconds: float


def interpret(sheet: Sheet, reading: ScheduleKeys, step_seconds: float) -> Schedule:
    sheet = _unpacked(sheet)
    table = _chosen_rows(_Table(sheet, Columns(sheet, reading), reading, step_seconds))
    by_shape = not table.columns.roles
    table = _assign_by_shape(table) if by_shape else table
    roles, flag = table.columns.roles, table.columns.flag
    if "start" in roles and roles.keys() & {"end", "duration"}:
        if not flag and any(column.name for column in _flag_like(table)):
            raise InputError(_ask_for_roles(table))
        schedule = _unnamed_intervals(table) if by_shape else _intervals(table)
        used = roles.keys() - {"step", "time"}
    elif flag:
        if not roles.keys() & {"step", "time", "sent"}:
            _find_unnamed_clock(table)
        clock = "step" if "step" in roles and "time" not in reading.columns else "time"
        schedule, used = _flags(table, clock), {*roles} - {"step", "time"} | {clock}
    elif "step" in roles and not _doubtful(table):
        schedule, used = listed_steps(table.sheet, roles["step"], reading), {"step"}
    else:
        raise InputError(_ask_for_roles(table))
    notes = _overruled_unit(table, used) + table.columns.notes(used)
    return schedule._replace(notes=notes + schedule.notes)


def _chosen_rows(table: _Table) -> _Table:
    sheet = table.sheet
    for column, wanted in table.columns.filters.items():
        cells = sheet.cells(column.index)
        is_wanted = [wanted in (cell, sheet.value(cell)) for cell in cells]
        if not any(is_wanted):
            raise InputError(
                f"attack.where: {column} never holds {wanted}; {suggest(wanted, cells[:99])}"
            )
        sheet = replace(sheet, rows=list(compress(sheet.rows, is_wanted)))
    return table._replace(sheet=sheet)


def _unpacked(sheet: Sheet) -> Sheet:
    """Flags may be packed with nothing between them, as in 0000000001."""
    if len(sheet.header or "x") > 1 or not sheet.rows:
        return sheet
    if not all(re.fullmatch("[01]+", cell) for _, cells in sheet.rows for cell in cells):
        return sheet
    groups = [cell for _, cells in sheet.rows for cell in cells]
    widths = {len(cells) for _, cells in sheet.rows}
    # No step begins with a 0 or has ten digits. Lines of flags have one length, but for the last.
    no_numbers = any(len(group) > 9 or (len(group) > 1 and group[0] == "0") for group in groups)
    even = len({len(group) for group in groups[:-1]}) <= 1 and len(groups[-1]) <= len(groups[0])
    if not (no_numbers and even):
        return sheet
    if widths == {2} and len(groups[0]) <= 9:
        raise InputError(
            f"are these intervals, or flags in groups? For intervals, {_HEADER_REMEDY}"
        )
    rows = [(line, [flag]) for line, cells in sheet.rows for flag in "".join(cells)]
    return replace(sheet, rows=rows)


def _assign_by_shape(table: _Table) -> _Table:
    """With no column names, one column holds flags and two hold intervals."""
    sheet, reading = table.sheet, table.reading
    rows, header, (line, first) = sheet.rows, sheet.header, sheet.rows[0]
    if any(re.search(r"[^\d\s]", column.name) for column in table.columns.others):
        raise InputError(_ask_for_roles(table))
    if header is None and first == ["0", "1"] and sheet.delimiter == "," and not _counts(sheet):
        raise InputError(
            f'{sheet.place} {line}: "0,1" is ambiguous: it may be the interval [0, 1), two '
            f"flags, or the column names that pandas gives; {_HEADER_REMEDY}"
        )
    if first == ["0"] and len(rows) > 1 and rows[1][1][0].lower() in TRUTH:
        sheet = replace(sheet, rows=rows[1:])  # the column name that pandas gives
    indexed = len(first) in (2, 3) and bool((header and not header[0]) or _counts(sheet))
    width = len(table.columns.others) - indexed
    all_flags = all(cell.lower() in TRUTH or re.match(r"[01]\b", cell) for cell in first)
    if len(rows) == 1 and not indexed and not reading.ignore and (width != 2 or all_flags):
        if width == 2:
            raise InputError(f"{sheet.place} {line}: two flags or one interval? {_HEADER_REMEDY}")
        sheet, width = replace(sheet, header=None, rows=[(line, [cell]) for cell in first]), 1
    if width not in (1, 2):
        raise InputError(_ask_for_roles(table))
    columns = Columns(sheet, reading)
    roles = ["step"] * indexed + (["lost"] if width == 1 else ["start", "end"])
    for role, column in zip(roles, list(columns.others), strict=True):
        columns.assign(role, column)
    if indexed and width == 2:
        del columns.roles["step"]  # it only numbers the rows
    if width == 1 and sheet.titles and role_by_name(sheet.titles[-1]) != "lost":
        raise InputError(f"{sheet.titles[-1]!r} is unclear", *_flag_choices(columns.roles["lost"]))
    return table._replace(sheet=sheet, columns=columns)


def _counts(sheet: Sheet) -> bool:
    """Whether the first column numbers the rows from 0, beside intervals or flags."""
    rows = sheet.rows
    if len(rows) < 3 or any(sheet.value(row[0]) != n for n, (_, row) in enumerate(rows)):
        return False
    # As intervals, 0,1 / 1,2 / 2,3 run forwards; flags beside their steps do not.
    return len(rows[0][1]) == 3 or sheet.value(rows[2][1][-1]) in (0, 1)


def _values(table: _Table, column: Column) -> list[float]:
    """Its numbers; none if it holds anything else."""
    values = list(map(table.sheet.value, table.sheet.cells(column.index)))
    return [] if None in values else [value for value in values if value is not None]


def _flag_like(table: _Table) -> list[Column]:
    return [c for c in table.columns.others if set(_values(table, c)) in ({0}, {1}, {0, 1})]


def _doubtful(table: _Table) -> list[Column]:
    """Those that could change what a packet's number means: all but a clock with no gap."""
    blank = [c for c in table.columns.roles.values() if "" in table.sheet.cells(c.index)]
    return blank + [c for c in table.columns.others if not _rises(_values(table, c))]


def _is_counter(values: list[float]) -> bool:
    return all(map(float.is_integer, values)) and _rises(values)


def _rises(values: list[float]) -> bool:
    return bool(values) and all(earlier < later for earlier, later in pairwise(values))


def _flag_choices(flag: Column, **others: Column) -> Iterator[Remedy]:
    for role, meaning in (("lost", "loss"), ("delivered", "delivery")):
        roles = {name: column.handle for name, column in (others | {role: flag}).items()}
        yield adding(f"if 1 in {flag} means a {meaning}", columns=roles)


def _ask_for_roles(table: _Table) -> Message:
    sheet, roles, others = table.sheet, table.columns.roles, table.columns.others
    if flags := _flag_like(table):
        choices = (choice for flag in flags[:3] for choice in _flag_choices(flag))
        return Message("the flag is ambiguous", *choices, ignoring(flags, "if it is no flag"))
    if "step" in roles and (doubtful := _doubtful(table)):
        column, cells = doubtful[0], sheet.cells(doubtful[0].index)
        rare = min(Counter(cells).items(), key=lambda count: count[1])[0]
        return Message(
            f"{sheet.place} {sheet.rows[cells.index(rare)][0]}: {column} holds {rare!r}",
            adding("to read only that sender's rows", where={column.handle: rare}),
            column.taking("lost", "if that means a loss", lost_when=rare),
            column.taking("arrival", "if it is a time of arrival"),
            column.taking("delay", "if it is a latency"),
            ignoring(doubtful),
        )
    names = ", ".join(column.name or str(column) for column in [*roles.values(), *others])
    needed = "start with end or duration; lost or delivered, for a flag; or step, for a number"
    giving = adding(f"to give a column its role ({needed})", columns={"ROLE": "NAME"})
    return Message(f"cannot tell the meaning of {names}", giving)


def _unnamed_intervals(table: _Table) -> Schedule:
    """Two columns with no names may as well be a packet log, or times with flags."""
    left, right = table.columns.roles["start"], table.columns.roles["end"]
    starts, ends = _values(table, left), _values(table, right)
    overlapping = any(end > start for end, start in zip(ends, starts[1:], strict=False))
    as_intervals = adding(
        "if they are intervals", columns={"start": left.handle, "end": right.handle}
    )
    forwards = all(start <= end for start, end in zip(starts, ends, strict=False))
    if len(ends) > 1 and (overlapping or not forwards) and _rises(starts):
        if set(ends) <= {0, 1}:
            clock = {"step" if _is_counter(starts) else "time": left}
            raise InputError(f"{right} looks like a flag", *_flag_choices(right, **clock))
        counters = [c for c, values in ((right, ends), (left, starts)) if _is_counter(values)]
        if _rises(ends) and (len(counters) == 1 or (counters and not forwards)):
            packets = min(counters, key=lambda c: _values(table, c)[-1] - _values(table, c)[0])
            raise InputError(
                "these look like the times and sequence numbers of the packets that arrived",
                packets.taking("step", "if so", between="lost"),
                *([as_intervals] if forwards else []),
            )
    with errors_at("read as start and end, since the columns have no names"):
        schedule = _intervals(table)
    note = Message("the rows are read as intervals, though they overlap", as_intervals)
    return schedule._replace(notes=[note, *schedule.notes]) if overlapping else schedule


def _intervals(table: _Table) -> Schedule:
    sheet, columns, reading, step_seconds = table
    edges = [columns.roles[role] for role in ("start", "end") if role in columns.roles]
    clock = Clock(sheet, edges, reading, _default_unit(table))
    starts, ends = clock.times[0], clock.times[-1]
    if "duration" in columns.roles:
        ends = _ends_by_duration(table, clock)
    lost, ways = _lost(table), _directions(table)
    found: dict[str, list[Interval]] = defaultdict(list)
    too_short = 0
    for row, (line, _) in enumerate(sheet.rows):
        try:
            span = interval(starts[row], ends[row], clock.unit, step_seconds, clock.origin)
        except InputError as error:
            raise InputError(message_of(error).at(f"{sheet.place} {line}")) from None
        if lost[row]:
            found[ways[row]].append(span)
            too_short += span[0] == span[1] and (clock.origin or 0) <= starts[row] < ends[row]
    note = f"{too_short} intervals jam nothing, as no step of {step_seconds:g} s begins in them"
    spans = {way: merge(each) for way, each in found.items()} or {"": []}
    return Schedule(None, spans, [note] if too_short else [])


def _default_unit(table: _Table) -> Unit | None:
    """For a start or end with no unit of its own: the duration's, or else steps."""
    roles = table.columns.roles
    timed = [roles[role] for role in ("start", "end", "duration") if role in roles]
    if unit := timed[-1].unit(table.reading.unit):
        return unit
    return None if any(column.says_time for column in timed) else "steps"


def _ends_by_duration(table: _Table, clock: Clock) -> list[float]:
    sheet, column = table.sheet, table.columns.roles["duration"]
    unit = column.unit(table.reading.unit) or (None if clock.dated else clock.unit)
    if unit is None:
        raise InputError(f"{column} needs a unit", adding("if seconds", unit="seconds"))
    seconds = SECONDS | {"steps": table.step_seconds}
    factor, rows = seconds[unit] / seconds[clock.unit], iter(zip(*clock.times, strict=True))

    def end_of(cell: str) -> float:
        duration, (start, *stated) = sheet.number(cell, unit == "steps") * factor, next(rows)
        if duration < 0:
            raise InputError("the duration is negative")
        if stated and abs(start + duration - stated[0]) > 1e-9 * abs(duration) + 1e-15 * abs(start):
            raise InputError("start + duration is not end (which is exclusive); keep one of them")
        return stated[0] if stated else since(start, -duration)

    return sheet.column(column.index, end_of)


def _find_unnamed_clock(table: _Table) -> None:
    """Rows are steps 0, 1, 2, … unless another column says otherwise."""
    for column in table.columns.others:
        values = _values(table, column)
        if column.index == 0 and table.sheet.header and not column.name:  # pandas' index
            table.columns.assign("step", column)
            return
        in_order = len(values) > 1 and _rises(values) and values != list(range(len(values)))
        if in_order and (column.index == 0 or _is_counter(values)):
            role = "step" if _is_counter(values) else "time"
            raise InputError(
                f"{column} could say when each row is",
                column.taking(role, f"if it is the {role}"),
                ignoring([column], "if the rows are steps 0, 1, 2, …"),
            )


def _flags(table: _Table, clock: str) -> Schedule:
    columns, lost, ways = table.columns, _lost(table), _directions(table)
    if not lost:
        raise InputError("holds no flags; give a 0 or 1 for each step")
    column = columns.roles.get(clock) or columns.roles.get("sent")
    sheet, _, reading, step_seconds = table
    schedule = flag_rows(sheet, column, clock == "step", lost, ways, reading, step_seconds)
    latencies = partial(latencies_of_rows, sheet, columns.roles, reading.unit, step_seconds)
    return schedule._replace(latencies=latencies)


def _lost(table: _Table) -> list[bool]:
    sheet, flag = table.sheet, table.columns.flag
    if flag is None:
        return [True] * len(sheet.rows)
    cells, roles = [cell.lower() for cell in sheet.cells(flag.index)], table.columns.roles
    if words := {str(word).lower() for word in as_list(table.reading.lost_when)}:
        if not words.intersection(cells) and len(set(cells)) > 1:
            raise InputError(f"attack.lost_when is in no row; {suggest(min(words), cells[:999])}")
        return [cell in words for cell in cells]
    if flag == roles.get("delay"):
        return [cell in BLANK for cell in cells]
    if flag == roles.get("arrival"):
        for (line, _), cell in zip(sheet.rows, cells, strict=True):
            if cell not in BLANK and not (
                LOOKS_LIKE_DATE.match(cell) or (sheet.value(cell) or 0) > 0
            ):
                problem = f"{sheet.place} {line}: {cell!r} is no time of arrival"
                raise InputError(problem, adding("if it means a loss", lost_when=cell))
        return [cell in BLANK for cell in cells]

    def is_loss(cell: str) -> bool:
        if (value := sheet.value(cell)) not in (0, 1):
            remedy = adding("if it means a loss", lost_when=cell)
            if len(sheet.rows[0][1]) == 1 and _is_counter(_values(table, flag)):
                remedy = flag.taking("step", "if it lists the lost steps", between="delivered")
            raise InputError(f"a flag is {cell!r}, and must be 0 or 1", remedy)
        return value == ("lost" in roles)

    return sheet.column(flag.index, is_loss)


def _directions(table: _Table) -> list[str]:
    def direction(cell: str) -> str:
        if cell == "forged":
            raise InputError(
                "a schedule cannot say how an index was forged; give the record's scenario.toml "
                "as the attack instead"
            )
        if cell.lower() not in DIRECTIONS:
            raise InputError(f"the direction cannot be {cell!r}; {suggest(cell, DIRECTIONS)}")
        return cell.lower()

    column = table.columns.roles.get("direction")
    return table.sheet.column(column.index, direction) if column else [""] * len(table.sheet.rows)


def _overruled_unit(table: _Table, used: set[str]) -> list[str]:
    given, roles = table.reading.unit, table.columns.roles
    timed = [
        roles[role] for role in used & roles.keys() & {"start", "end", "duration", "time", "delay"}
    ]
    units = {column.unit(given) for column in timed} or {"steps"}
    note = f"attack.unit = {given!r} is not used: no column of times lacks a unit of its own"
    return [note] if given and given not in units else []
