"""Makes out what a table of numbers means as an attack schedule."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Final, NamedTuple

from ..theory.errors import InputError
from ..theory.settings import suggest
from .cells import TRUTH, Sheet
from .strategies.intervals import Interval, merge
from .times import Unit, first_step_from, in_steps, interval

DIRECTIONS: Final = ("index", "ack", "both")

_MEANINGS: Final = {
    "start": "start begin from onset first",
    "end": "end stop to until finish",
    "duration": "duration length len dur",
    "flag": "jammed jam jamming attack attacked dos lost loss drop dropped flag flags h",
    "step": "step steps k slot",
    "time": "time t timestamp",
    "direction": "direction",
    "success": "delivered received success ok ack rx up alive connected available",
    "unit": "unit units",
}
_MEANING_OF: Final = {word: key for key, words in _MEANINGS.items() for word in words.split()}
_UNIT_OF: Final[dict[str, Unit]] = {
    **dict.fromkeys(("step", "steps", "k"), "steps"),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "seconds"),
    **dict.fromkeys(("ms", "msec", "milliseconds"), "milliseconds"),
}
_OTHER_UNITS: Final = {"min", "mins", "minutes", "hours", "h", "us", "µs", "ns"}
_HEADER_REMEDY: Final = 'add a header such as "start,end", "start,duration" or "jammed"'


class Schedule(NamedTuple):
    """Either a flag for each step, or intervals for each direction ("" where none is named)."""

    flags: str | None
    intervals: dict[str, list[Interval]]


def is_header(names: list[str]) -> bool:
    meanings = {_meaning(name) for name in names}
    titled = len(names) > 1 and not meanings & {"step", "time"} and names[0] != ""
    timed = "start" in meanings and bool(meanings & {"end", "duration"})
    return timed or ("flag" in meanings and not titled and all(map(_is_short, names)))


def interpret(sheet: Sheet, unit: Unit | None, step_seconds: float) -> Schedule:
    columns: dict[str, list[int]] = defaultdict(list)
    for column, name in enumerate(sheet.header or ()):
        columns[_meaning(name)].append(column)
    if "unit" in columns:
        raise InputError('a column of units is not read; put the unit in the names: "start (s)"')
    if "start" in columns and ("end" in columns or "duration" in columns):
        return _intervals(
            sheet, _once(sheet, columns, "start", "end", "duration"), unit, step_seconds
        )
    if "flag" in columns:
        found = _once(sheet, columns, "flag", "step", "time")
        return Schedule(_named_flags(sheet, found, unit, step_seconds), {})
    if "success" in columns:
        raise InputError(
            f"the column {_name(sheet, columns['success'][0])!r} is ambiguous, since 1 must mean "
            'jammed and not delivered; invert it if need be, and name it "jammed"'
        )
    return _unnamed(sheet, unit, step_seconds)


def _unnamed(sheet: Sheet, unit: Unit | None, step_seconds: float) -> Schedule:
    """With no column names that we know, the shape decides."""
    rows, header = sheet.rows, sheet.header
    line, first = rows[0]
    if header is None and first == ["0", "1"] and sheet.delimiter == "," and not _counts(sheet):
        raise InputError(
            f'{sheet.place} {line}: "0,1" is ambiguous: it may be the interval [0, 1), two '
            f"flags, or the column names that pandas gives; {_HEADER_REMEDY}"
        )
    if first == ["0"] and len(rows) > 1 and rows[1][1][0].lower() in TRUTH:
        sheet = replace(sheet, rows=(rows := rows[1:]))  # the column name that pandas gives
    indexed = len(first) in (2, 3) and ((header and not header[0]) or _counts(sheet))
    width = len(first) - bool(indexed)
    all_flags = all(cell.lower() in TRUTH or re.match(r"[01]\b", cell) for cell in first)
    if len(rows) == 1 and not indexed and (width != 2 or all_flags):
        if width == 2:
            raise InputError(f"{sheet.place} {line}: two flags or one interval? {_HEADER_REMEDY}")
        return Schedule(_flags(replace(sheet, rows=[(line, [cell]) for cell in first]), 0), {})
    if width == 1:
        return Schedule(_named_flags(sheet, {"flag": len(first) - 1}, unit, step_seconds), {})
    if width > 2 or (header and any(re.search(r"[^\d\s]", name) for name in header)):
        names = f"the columns {', '.join(header)}" if header else f"{len(first)} columns"
        raise InputError(f"{sheet.place} {line}: cannot tell what {names} mean; {_HEADER_REMEDY}")
    return _intervals(sheet, {"start": len(first) - 2, "end": len(first) - 1}, unit, step_seconds)


def _counts(sheet: Sheet) -> bool:
    """Whether the first column numbers the rows from 0, beside intervals or flags."""
    rows = sheet.rows
    counting = all(_is_value(sheet, cells[0], number) for number, (_, cells) in enumerate(rows))
    if len(rows) < 3 or not counting:
        return False
    # As intervals, 0,1 / 1,2 / 2,3 run forwards; flags beside their steps do not.
    return len(rows[0][1]) == 3 or any(_is_value(sheet, rows[2][1][-1], flag) for flag in (0, 1))


def _is_value(sheet: Sheet, cell: str, value: int) -> bool:
    try:
        return (TRUTH[cell.lower()] if cell.lower() in TRUTH else sheet.number(cell, True)) == value
    except InputError:
        return False


def _intervals(
    sheet: Sheet, columns: dict[str, int], given: Unit | None, step_seconds: float
) -> Schedule:
    units = {_unit(sheet, column, given) for column in columns.values()} - {None}
    if len(units) > 1:
        raise InputError("the columns are in different units; use one for all")
    unit = units.pop() or "steps" if units else "steps"
    names = [_meaning(name) for name in sheet.header or ()]
    direction = names.index("direction") if "direction" in names else None
    found: dict[str, list[Interval]] = defaultdict(list)

    def read(cells: list[str]) -> None:
        times = {key: sheet.number(cells[i], unit == "steps") for key, i in columns.items()}
        start = times["start"]
        if times.get("duration", 0) < 0:
            raise InputError("the duration is negative")
        end = times["end"] if "end" in times else start + times["duration"]
        if "duration" in times and abs(start + times["duration"] - end) > 1e-9 * abs(end):
            raise InputError("start + duration is not end (which is exclusive); keep one of them")
        way = "" if direction is None else cells[direction].lower()
        if direction is not None and way not in DIRECTIONS:
            raise InputError(f"the direction cannot be {way!r}; {suggest(way, DIRECTIONS)}")
        found[way].append(interval(start, end, unit, step_seconds))

    _each_row(sheet, read)
    return Schedule(None, {way: merge(spans) for way, spans in found.items()} or {"": []})


def _named_flags(
    sheet: Sheet, columns: dict[str, int], given: Unit | None, step_seconds: float
) -> str:
    flags = _flags(sheet, columns["flag"])
    indexed = bool(sheet.header) and not _name(sheet, 0)
    clock = columns.get("step", columns.get("time", 0 if indexed else None))
    if clock is None:
        return flags
    in_time = "step" not in columns and "time" in columns
    unit = (_unit(sheet, clock, given or "seconds") if in_time else None) or "steps"
    steps: list[int] = []

    def read(cells: list[str]) -> None:
        time = sheet.number(cells[clock], unit == "steps")
        step = first_step_from(time, unit, step_seconds)
        if abs(in_steps(time, unit, step_seconds) - step) > 1e-3 or (
            steps and step != steps[-1] + 1
        ):
            raise InputError(
                f"the rows are not one step ({step_seconds:g} s) apart; give a flag for every "
                "step in order, or start and end columns"
            )
        steps.append(step)

    _each_row(sheet, read)
    return "0" * steps[0] + flags


def _flags(sheet: Sheet, column: int) -> str:
    flags: list[str] = []

    def read(cells: list[str]) -> None:
        cell = cells[column]
        if cell not in ("0", "1"):
            cell = next((str(flag) for flag in (0, 1) if _is_value(sheet, cell, flag)), "")
        if not cell:
            raise InputError(f"flag {len(flags) + 1} is {cells[column]!r}; it must be 0 or 1")
        flags.append(cell)

    _each_row(sheet, read)
    if not flags:
        raise InputError("holds no flags; give a 0 or 1 for each step")
    return "".join(flags)


def _each_row(sheet: Sheet, read: Callable[[list[str]], None]) -> None:
    width = len(sheet.header or sheet.rows[0][1])
    for line, cells in sheet.rows:
        try:
            if len(cells) > width:
                raise InputError(
                    f"{len(cells)} values stand where {width} belong; "
                    "with decimal commas, separate the columns by semicolons"
                )
            read(cells)
        except IndexError:
            raise InputError(f"{sheet.place} {line}: a value is missing") from None
        except InputError as error:
            raise InputError(f"{sheet.place} {line}: {error}") from None


def _once(sheet: Sheet, columns: dict[str, list[int]], *meanings: str) -> dict[str, int]:
    for meaning in meanings:
        if len(twins := columns.get(meaning, [])) > 1:
            names = " and ".join(repr(_name(sheet, column)) for column in twins)
            raise InputError(f"the columns {names} could each be the {meaning}; keep one")
    return {meaning: columns[meaning][0] for meaning in meanings if meaning in columns}


def _name(sheet: Sheet, column: int) -> str:
    return sheet.header[column] if sheet.header else ""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())


def _is_short(name: str) -> bool:
    return len(_words(name)) <= 2


def _meaning(name: str) -> str:
    found = {_MEANING_OF.get(word) for word in _words(name)}
    if "flag" in found and {"not", "no", "non", "free"}.intersection(_words(name)):
        return "success"
    return next((meaning for meaning in _MEANINGS if meaning in found), "")


def _unit(sheet: Sheet, column: int, given: Unit | None) -> Unit | None:
    name = _name(sheet, column)
    words = _words(name)
    named = next((_UNIT_OF[word] for word in words if word in _UNIT_OF), None)
    if _OTHER_UNITS.intersection(words):
        raise InputError(f"the column {name!r} must be in steps, seconds or milliseconds")
    if named is None and given is None and {"time", "t"}.intersection(words):
        raise InputError(
            f"the column {name!r} is ambiguous: is it in steps or in seconds? "
            f'Name it "{name} (s)" or "{name} (steps)", or set attack.unit'
        )
    return named or given
