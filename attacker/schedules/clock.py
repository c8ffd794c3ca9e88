"""Reads a schedule's column of times, be they steps, numbers in some unit, or dates."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

from ...base.errors import InputError
from .cells import LOOKS_LIKE_DATE, Sheet
from .columns import Column
from .reading import ScheduleKeys, adding
from .times import Unit


class Clock:
    """The times of some columns, in one ``unit``, and the ``origin`` that they count from."""

    def __init__(
        self, sheet: Sheet, columns: list[Column], reading: ScheduleKeys, default: Unit | None
    ) -> None:
        self._sheet, self._reading, self._zoned = sheet, reading, set[bool]()
        first_cell = sheet.cells(columns[0].index)[:1]
        self.dated = any(reading.date_format or LOOKS_LIKE_DATE.fullmatch(c) for c in first_cell)
        self.unit: Unit = "seconds" if self.dated else _one_unit(columns, reading.unit, default)
        self.times = [sheet.column(column.index, self._time) for column in columns]
        self.origin = self._find_origin(columns[0])

    def _time(self, cell: str) -> float:
        if not self.dated:
            return self._sheet.number(cell, whole=self.unit == "steps")
        form = self._reading.date_format
        try:
            moment = datetime.strptime(cell, form) if form else datetime.fromisoformat(cell)
        except ValueError:
            raise InputError(
                f"the date {cell!r} is not of the form {form or '2021-07-10 05:41:22'}",
                adding("to give its form as strptime takes it", date_format="FORM"),
            ) from None
        return self._seconds(moment)

    def _seconds(self, moment: datetime) -> float:
        self._zoned.add(moment.tzinfo is not None)
        if len(self._zoned) > 1:
            raise InputError("some dates, or attack.origin, have a time zone; give all or none one")
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    def _find_origin(self, column: Column) -> float | None:
        origin: Any = self._reading.origin
        if origin == "first" or not self.dated:
            return numeric_origin(origin, self.times[0])
        if isinstance(origin, str):
            return self._time(origin)
        if isinstance(origin, date):
            return self._seconds(datetime.fromisoformat(origin.isoformat()))
        raise InputError(
            f"{column} holds dates, so attack.origin must give the moment at which the run begins",
            adding("to take the file's first", origin="first"),
        )


def numeric_origin(origin: Any, starts: Sequence[float]) -> float | None:
    if origin == "first":
        return min(starts, default=0.0)
    if origin is None or (isinstance(origin, int | float) and abs(origin) < 1e300):
        return origin
    raise InputError(f'attack.origin is {origin!r}; give a number in the times\' unit, or "first"')


def _one_unit(columns: list[Column], given: Unit | None, default: Unit | None) -> Unit:
    units = {unit for column in columns if (unit := column.unit(given))}
    if len(units) > 1:
        raise InputError("the columns are in different units; use one for all")
    if (unit := units.pop() if units else default) is None:
        choices = (adding(f"if {unit}", unit=unit) for unit in ("steps", "seconds"))
        raise InputError(f"{columns[0]} is ambiguous: is it in steps or in seconds?", *choices)
    return unit
