"""Makes out what a table means as an attack schedule.

A row is a window of time, or one step or moment with a flag, or just the number of a packet.
Nothing is guessed: where the meaning is in doubt, the refusal shows the settings that settle it.
"""

from dataclasses import replace
from itertools import compress

from ...base.errors import InputError
from ...base.settings import suggest
from . import questions
from .cells import Sheet
from .columns import TIME_ROLES, Columns
from .flags import read_flags, read_listed_steps
from .log_table import LogTable
from .reading import ScheduleKeys
from .schedule import Schedule
from .unnamed import read_unnamed_windows, with_flags_unpacked, with_roles_by_shape
from .windows import read_windows


def interpret(
    sheet: Sheet, keys: ScheduleKeys, step_seconds: float, with_latencies: bool
) -> Schedule:
    sheet = with_flags_unpacked(sheet)
    columns = Columns(sheet, keys, with_latencies)
    table = _chosen_rows(LogTable(sheet, columns, keys, step_seconds, with_latencies))
    is_unnamed = not table.roles
    if is_unnamed:
        table = with_roles_by_shape(table)
    roles = table.roles
    flag_role = table.columns.flag_role
    if not keys.lost_when:  # which would say what the flag means
        table.columns.require_plain_flag()
    if flag_role not in ("lost", "delivered") and (flag_role or "start" in roles):
        questions.require_no_unread_outcomes(table)

    if "start" in roles and roles.keys() & {"end", "duration"}:
        if not flag_role and any(column.name for column in questions.flag_like(table)):
            raise questions.unknown_roles(table)
        used = {"start", "end", "duration", "direction", flag_role or ""}
        schedule = read_unnamed_windows(table) if is_unnamed else read_windows(table)
    elif flag_role:
        clock_role = _clock_role(table)
        used = {flag_role, clock_role or "", "direction", "sent", "arrival", "delay"}
        schedule = read_flags(table, clock_role)
    elif "step" in roles and not questions.doubtful_beside_counter(table):
        used = {"step"}
        schedule = read_listed_steps(table)
    else:
        raise questions.unknown_roles(table)
    notes = _note_on_unused_unit(table, used) + table.columns.notes(used)
    return schedule._replace(notes=notes + schedule.notes)


def _chosen_rows(table: LogTable) -> LogTable:
    """Keep the rows that ``attack.where`` asks for."""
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


def _clock_role(table: LogTable) -> str | None:
    """Return the role of the column that says when each row is, or None if the rows are steps."""
    if "time" in table.keys.columns:
        return "time"
    for role in ("step", "time", "sent"):
        if role in table.roles:
            return role
    for column in table.columns.others:
        is_pandas_index = column.index == 0 and table.sheet.header and not column.name
        if is_pandas_index:
            table.columns.assign("step", column)
            return "step"
    questions.require_no_unnamed_clock(table)
    return None


def _note_on_unused_unit(table: LogTable, used: set[str]) -> list[str]:
    given = table.keys.unit
    timed = [column for role, column in table.roles.items() if role in used & TIME_ROLES]
    if given is None or given in ({column.unit(given) for column in timed} or {"steps"}):
        return []
    return [f"attack.unit = {given!r} is not used: no column of times lacks a unit of its own"]
