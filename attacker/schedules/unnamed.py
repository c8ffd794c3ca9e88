"""Reads a table that has no column names by its shape: one column is flags, and two are windows."""

import re
from dataclasses import replace
from typing import Final

from ...base.errors import InputError, errors_at
from . import names
from .cells import TRUTH, Sheet
from .columns import Columns, flag_choices
from .log_table import LogTable, is_counter, rises
from .questions import unknown_roles
from .reading import adding
from .schedule import Schedule
from .windows import read_windows

_ADD_A_HEADER: Final = 'add a header such as "start,end", "start,duration" or "jammed"'
_MOST_DIGITS: Final = 9  # of a step


def with_flags_unpacked(sheet: Sheet) -> Sheet:
    """Give each flag its own row, if they are packed with nothing between them, as in 0001."""
    has_several_names = sheet.header is not None and len(sheet.header) > 1
    groups = [cell for _, cells in sheet.rows for cell in cells]
    if has_several_names or not groups or not all(re.fullmatch("[01]+", g) for g in groups):
        return sheet
    # Lines of flags have one length, but for the last, which may be shorter.
    lengths = [len(group) for group in groups]
    are_even = len(set(lengths[:-1])) <= 1 and lengths[-1] <= lengths[0]
    if all(map(_could_be_a_step, groups)) or not are_even:
        return sheet
    if all(len(cells) == 2 for _, cells in sheet.rows) and lengths[0] <= _MOST_DIGITS:
        raise InputError(f"are these intervals, or flags in groups? For intervals, {_ADD_A_HEADER}")
    rows = [(line, [flag]) for line, cells in sheet.rows for flag in "".join(cells)]
    return replace(sheet, rows=rows)


def _could_be_a_step(digits: str) -> bool:
    return digits == "0" or (len(digits) <= _MOST_DIGITS and not digits.startswith("0"))


def with_roles_by_shape(table: LogTable) -> LogTable:
    sheet = table.sheet
    if any(re.search(r"[^\d\s]", column.name) for column in table.columns.others):
        raise unknown_roles(table)
    line, first_row = sheet.rows[0]
    has_row_numbers = _numbers_its_rows(sheet)
    is_bare_csv = sheet.header is None and sheet.delimiter == ","
    if is_bare_csv and first_row == ["0", "1"] and not has_row_numbers:
        raise InputError(
            f'{sheet.place_of(0)}: "0,1" is ambiguous: it may be the interval [0, 1), two '
            f"flags, or the column names that pandas gives; {_ADD_A_HEADER}"
        )
    is_one_row = len(sheet.rows) == 1
    if first_row == ["0"] and not is_one_row and sheet.cells(0)[1].lower() in TRUTH:
        sheet = replace(sheet, rows=sheet.rows[1:])  # the column name that pandas gives

    has_pandas_index = sheet.header is not None and not sheet.header[0]
    is_indexed = len(first_row) in (2, 3) and (has_pandas_index or has_row_numbers)
    width = len(table.columns.others)
    if is_indexed:
        width -= 1
    elif is_one_row and not table.keys.ignore:
        if width != 2:  # a row of flags
            sheet = replace(sheet, header=None, rows=[(line, [cell]) for cell in first_row])
            width = 1
        elif all(cell.lower() in TRUTH or re.match(r"[01]\b", cell) for cell in first_row):
            raise InputError(f"{sheet.place_of(0)}: two flags or one interval? {_ADD_A_HEADER}")
    if width not in (1, 2):
        raise unknown_roles(table)

    columns = Columns(sheet, table.keys, table.with_latencies)
    index = columns.others.pop(0) if is_indexed else None
    if width == 2:  # an index only numbers the windows
        columns.assign("start", columns.others[0])
        columns.assign("end", columns.others[0])
    else:
        columns.assign("lost", columns.others[0])
        if index:
            columns.roles["step"] = index
        if sheet.titles and names.role_by_name(sheet.titles[-1]) != "lost":
            choices = flag_choices(columns.roles["lost"])
            raise InputError(f"{sheet.titles[-1]!r} is unclear", *choices)
    return table._replace(sheet=sheet, columns=columns)


def _numbers_its_rows(sheet: Sheet) -> bool:
    """Return whether the first column counts the rows from 0, beside windows or flags."""
    rows = [cells for _, cells in sheet.rows]
    if len(rows) < 3 or any(sheet.value(cells[0]) != n for n, cells in enumerate(rows)):
        return False
    # As windows, 0,1 / 1,2 / 2,3 run forwards; flags beside their steps do not.
    return len(rows[0]) == 3 or sheet.value(rows[2][-1]) in (0, 1)


def read_unnamed_windows(table: LogTable) -> Schedule:
    _require_no_packet_log(table)
    with errors_at("read as start and end, since the columns have no names"):
        return read_windows(table)


def _require_no_packet_log(table: LogTable) -> None:
    """Refuse two columns that make poor windows, and are more like times beside packets."""
    left = table.roles["start"]
    right = table.roles["end"]
    starts = table.numbers(left)
    ends = table.numbers(right)
    if len(ends) < 2 or not rises(starts):
        return
    overlaps = [end > start for end, start in zip(ends, starts[1:], strict=False)]
    run_forwards = all(start <= end for start, end in zip(starts, ends, strict=True))
    if run_forwards and not any(overlaps):
        return
    if set(ends) <= {0, 1}:
        clock = {"step" if is_counter(starts) else "time": left}
        raise InputError(f"{right} looks like a flag", *flag_choices(right, **clock))

    as_windows = []
    if run_forwards:
        roles = {"start": left.handle, "end": right.handle}
        as_windows.append(adding("if they are intervals", columns=roles))
    # Of two counters, the sequence numbers are the one that rises less.
    rise_of_counter = {
        column: values[-1] - values[0]
        for column, values in ((right, ends), (left, starts))
        if is_counter(values)
    }
    if rises(ends) and rise_of_counter and (len(rise_of_counter) == 1 or not run_forwards):
        packets = min(rise_of_counter, key=lambda column: rise_of_counter[column])
        raise InputError(
            "these look like the times and sequence numbers of the packets that arrived",
            packets.taking("step", "if so", between="lost"),
            *as_windows,
        )
    if run_forwards and len(overlaps) > 1 and overlaps.count(True) > len(overlaps) / 2:
        raise InputError(
            "as intervals most of these rows would overlap, and they have no names; for a log of "
            'packets, add a header such as "seq,delay (ms)"',
            *as_windows,
        )
