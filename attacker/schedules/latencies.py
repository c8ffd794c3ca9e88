"""A log's measured latencies, from a column of them or from the times of sending and arrival."""

import math
from dataclasses import replace
from functools import partial
from itertools import compress

from ...base.errors import InputError
from .cells import BLANK, Sheet
from .columns import Column
from .reading import adding
from .times import SECONDS, Unit


def latencies_of_rows(
    sheet: Sheet, roles: dict[str, Column], unit: Unit | None, step_seconds: float
) -> list[float]:
    """In seconds, with 0 for a packet that was lost. Empty if the log has none."""

    def seconds_in(column: Column) -> list[float]:
        if (own := column.unit(unit)) is None:
            raise InputError(
                f"{column} needs a unit", adding("if milliseconds", unit="milliseconds")
            )
        factor = (SECONDS | {"steps": step_seconds})[own]
        has_value = [cell.lower() not in BLANK for cell in sheet.cells(column.index)]
        filled = replace(sheet, rows=list(compress(sheet.rows, has_value)))
        values = iter(filled.column(column.index, partial(sheet.number, whole=False)))
        return [factor * next(values) if is_there else math.nan for is_there in has_value]

    if "delay" in roles:
        latencies = seconds_in(roles["delay"])
    elif {"sent", "arrival"} <= roles.keys():
        times = zip(seconds_in(roles["sent"]), seconds_in(roles["arrival"]), strict=True)
        latencies = [arrival - sent for sent, arrival in times]
    else:
        return []
    for (line, _), latency in zip(sheet.rows, latencies, strict=True):
        if latency < 0 or latency == math.inf:
            raise InputError(
                f"{sheet.place} {line}: a latency of {latency:.6g} s cannot be; leave the cell "
                "empty for a lost packet, and correct any offset between the two clocks"
            )
    return [0.0 if math.isnan(latency) else latency for latency in latencies]
