"""Reads a column of steps or sequence numbers, which may wrap, restart or come out of order."""

from itertools import accumulate, pairwise
from typing import Final

from ...base.errors import InputError
from .clock import numeric_origin
from .columns import LogColumn
from .log_table import LogTable
from .reading import adding

_MOST_OVERTAKEN: Final = 32  # packets that may arrive before a late one


def steps_of_counter(table: LogTable, column: LogColumn) -> list[float]:
    """Return the step of each row."""

    def whole(cell: str) -> int:
        number = table.sheet.number(cell, whole=True)
        if number >= 0 and number.is_integer():
            return int(number)
        if table.columns.flag_role is None:
            raise InputError(f"{cell} is no step; beside times, give a flag for each row")
        raise InputError(f"{cell} is no step", column.taking("time", "if it is a time"))

    numbers = table.sheet.column(column.index, whole)
    if isinstance(table.keys.counter, int):
        numbers = unwrapped(numbers, table.keys.counter)
    if numbers and table.keys.counter != "unsorted":
        numbers = _counted_on(table, column, numbers)
    origin = numeric_origin(table.keys.origin, numbers) or 0
    return [number - origin for number in numbers]


def unwrapped(numbers: list[int], size: int) -> list[int]:
    """Undo a counter's wrapping at ``size``: move each number to the lap nearest the one before."""

    def nearest_to(previous: int, number: int) -> int:
        laps = round((previous - number) / size)
        return number + laps * size

    return list(accumulate(numbers, nearest_to))


def _counted_on(table: LogTable, column: LogColumn, numbers: list[int]) -> list[int]:
    """Return the numbers as if the sender had never restarted.

    Unless the user says that it did, a number may go back only to fill a recent gap.
    """
    first = numbers[0]
    counted = [first]
    seen = {first}
    highest = first
    offset = 0
    for row, (previous, current) in enumerate(pairwise(numbers), start=1):
        number = current + offset
        is_new = number not in seen and number > max(first, highest - _MOST_OVERTAKEN)
        if not is_new and current != previous:
            if table.keys.counter != "restarts":
                choices = [adding("if its sender restarted", counter="restarts")]
                size = 2 ** highest.bit_length()
                if table.keys.counter is None and highest - current > size / 2:
                    choices.append(adding("if it wrapped", counter=size))
                choices.append(adding("if the rows are in no order", counter="unsorted"))
                place = table.sheet.place_of(row)
                raise InputError(
                    f"{place}: {column} goes back from {highest} to {current}", *choices
                )
            counts_from = min(first, current, 1)  # 0 or 1
            offset = highest + 1 - counts_from
        counted.append(current + offset)
        seen.add(counted[-1])
        highest = max(highest, counted[-1])
    return counted
