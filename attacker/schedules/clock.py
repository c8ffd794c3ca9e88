"""Reads a schedule's columns of times, be they steps, numbers in some unit, or dates."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any, Final

from ...base.errors import InputError
from ...base.remedies import Remedy
from .cells import LOOKS_LIKE_DATE
from .columns import LogColumn
from .log_table import LogTable
from .reading import adding
from .times import Unit

_DAY_FORMS: Final = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y"),
    *("%d.%m.%Y", "%d.%m.%y", "%d-%m-%Y", "%m-%d-%Y", "%Y/%m/%d", ""),
)
_HOUR_FORMS: Final = ("%H:%M:%S", "%H:%M:%S.%f", "%I:%M:%S %p", "%H:%M", "%I:%M %p", "%H", "")
_ONLY_IN_NANOSECONDS: Final = 1e17  # in any other unit, such a time is thousands of years


class Clock:
    """The times of some columns, in one ``unit``. Dates become seconds."""

    def __init__(self, table: LogTable, columns: list[LogColumn], default: Unit | None) -> None:
        self._sheet = table.sheet
        self._keys = table.keys
        self._column = columns[0]
        self._has_zone: bool | None = None  # as the dates so far have
        filled = [cell for cell in table.cells(self._column) if cell]
        self.dated = bool(filled) and bool(
            self._keys.date_format or LOOKS_LIKE_DATE.fullmatch(filled[0])
        )
        self.unit: Unit = "seconds" if self.dated else _common_unit(table, columns, default)
        self.times = [table.sheet.column(column.index, self._time) for column in columns]

    def origin(self) -> float | None:
        """Return the time at which the run begins, or None if the user gave none."""
        origin: Any = self._keys.origin
        if origin == "first" or not self.dated:
            return numeric_origin(origin, self.times[0])
        if isinstance(origin, str):
            return self._time(origin)
        if isinstance(origin, date):
            return self._seconds(datetime.fromisoformat(origin.isoformat()))
        raise InputError(
            f"{self._column} holds dates, so attack.origin must give the moment at which the run "
            "begins",
            adding("to take the file's first", origin="first"),
        )

    def _time(self, cell: str) -> float:
        if not self.dated:
            return self._sheet.number(cell, whole=self.unit == "steps")
        form = self._keys.date_format
        try:
            moment = datetime.strptime(cell, form) if form else datetime.fromisoformat(cell)
        except ValueError:
            raise InputError(
                f"the date {cell!r} is not of the form {form or '2021-07-10 05:41:22'}; "
                "attack.date_format gives the form, as Python's strptime takes it",
                *_date_choices(self._sheet.cells(self._column.index)),
            ) from None
        return self._seconds(moment)

    def _seconds(self, moment: datetime) -> float:
        has_zone = moment.tzinfo is not None
        if self._has_zone not in (None, has_zone):
            raise InputError("some dates, or attack.origin, have a time zone; give all or none one")
        self._has_zone = has_zone
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def numeric_origin(origin: Any, starts: Sequence[float]) -> float | None:
    if origin == "first":
        return min(starts, default=0.0)
    if origin is None or (isinstance(origin, int | float) and abs(origin) < 1e300):
        return origin
    raise InputError(f'attack.origin is {origin!r}; give a number in the times\' unit, or "first"')


def unit_of(table: LogTable, column: LogColumn) -> Unit | None:
    """Return a column's unit, if its name, the user or the size of its numbers settles that."""
    if unit := column.unit(table.keys.unit):
        return unit
    first_values = map(table.sheet.value, table.cells(column)[:1])
    if any(value and value > _ONLY_IN_NANOSECONDS for value in first_values):
        return "nanoseconds"
    return None


def unit_choices(*first: Unit) -> list[Remedy]:
    units = (*first, "seconds", "milliseconds", "microseconds", "nanoseconds")
    return [adding(f"if {unit}", unit=unit) for unit in dict.fromkeys(units)]


def _common_unit(table: LogTable, columns: list[LogColumn], default: Unit | None) -> Unit:
    units = {unit for column in columns if (unit := unit_of(table, column))}
    if len(units) > 1:
        raise InputError("the columns are in different units; use one for all")
    if units:
        return units.pop()
    if default:
        return default
    is_whole = all(number.is_integer() for number in table.numbers(columns[0]))
    if is_whole:
        question = f"{columns[0]} is ambiguous: is it in steps or in seconds?"
        raise InputError(question, *unit_choices("steps"))
    raise InputError(f"{columns[0]} needs a unit", *unit_choices())


def _date_choices(cells: list[str]) -> list[Remedy]:
    """Return a remedy for each usual form that all these dates have."""
    forms = [f"{day} {hour}".strip() for day in _DAY_FORMS for hour in _HOUR_FORMS]
    choices = []
    for form in filter(None, forms):
        try:
            moments = [datetime.strptime(cell, form) for cell in cells]
        except ValueError:
            continue
        shown = f"{moments[0]:%d %B %Y, %H:%M}" if "%d" in form else f"{moments[0]:%H:%M:%S}"
        choices.append(adding(f"if the first is {shown}", date_format=form))
    return choices
