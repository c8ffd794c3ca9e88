"""A table with all that is needed to read it, and what the values of its columns look like."""

from itertools import pairwise
from typing import NamedTuple

from .cells import Sheet
from .columns import Columns, LogColumn
from .reading import ScheduleKeys


class LogTable(NamedTuple):
    sheet: Sheet
    columns: Columns
    keys: ScheduleKeys
    step_seconds: float
    with_latencies: bool  # whether the run replays them

    @property
    def roles(self) -> dict[str, LogColumn]:
        return self.columns.roles

    def cells(self, column: LogColumn) -> list[str]:
        return self.sheet.cells(column.index)

    def numbers(self, column: LogColumn) -> list[float]:
        """Return a column's numbers, or an empty list if it holds anything else."""
        values = [self.sheet.value(cell) for cell in self.cells(column)]
        numbers = [value for value in values if value is not None]
        return numbers if len(numbers) == len(values) else []


def rises(values: list[float]) -> bool:
    return bool(values) and all(earlier < later for earlier, later in pairwise(values))


def is_counter(values: list[float]) -> bool:
    return rises(values) and all(value.is_integer() for value in values)
