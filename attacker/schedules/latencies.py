"""A log's measured latencies, from a column of them or from the times of sending and arrival."""

import math
from dataclasses import replace
from itertools import compress

from ...base.errors import InputError
from .cells import BLANK, LOOKS_LIKE_DATE
from .clock import Clock, unit_choices, unit_of
from .columns import LogColumn
from .log_table import LogTable
from .times import seconds_in


def latencies_of_rows(table: LogTable, lost: list[bool]) -> list[float]:
    """Return each row's latency in seconds, or NaN if it has none. Empty if the log has none."""
    if "delay" in table.roles:
        latencies = _seconds(table, table.roles["delay"], lost)
    elif {"sent", "arrival"} <= table.roles.keys():
        sent = _seconds(table, table.roles["sent"], lost)
        arrived = _seconds(table, table.roles["arrival"], lost)
        latencies = [end - start for start, end in zip(sent, arrived, strict=True)]
    else:
        return []
    for row, latency in enumerate(latencies):
        if latency < 0 or latency == math.inf:
            raise InputError(
                f"{table.sheet.place_of(row)}: a latency of {latency:.6g} s cannot be; leave the "
                "cell empty for a lost packet, and correct any offset between the two clocks"
            )
    return latencies


def _seconds(table: LogTable, column: LogColumn, lost: list[bool]) -> list[float]:
    """Return a column's times in seconds, with NaN for a row that has none."""
    has_time = []
    for cell, is_lost in zip(table.cells(column), lost, strict=True):
        # In place of a lost packet's time, loggers write a word, 0 or -1.
        is_placeholder = is_lost and not (table.sheet.value(cell) or 0) > 0
        has_time.append(cell.lower() not in BLANK and not is_placeholder)
    timed = table._replace(
        sheet=replace(table.sheet, rows=list(compress(table.sheet.rows, has_time)))
    )
    cells = timed.cells(column)
    if cells and not (LOOKS_LIKE_DATE.fullmatch(cells[0]) or unit_of(timed, column)):
        raise InputError(f"{column} needs a unit", *unit_choices("milliseconds"))
    if column == table.roles.get("delay"):  # a length of time, and so never a date
        unit = unit_of(timed, column) or "seconds"
        times = timed.sheet.column(column.index, lambda cell: table.sheet.number(cell, whole=False))
    else:
        clock = Clock(timed, [column], default="seconds")
        unit = clock.unit
        times = clock.times[0]
    factor = seconds_in(unit, table.step_seconds)
    remaining = iter(times)
    return [factor * next(remaining) if is_there else math.nan for is_there in has_time]
