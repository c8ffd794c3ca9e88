"""The keys of ``[attack]`` with which a user says how a schedule file is to be read."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

from ...base.remedies import Remedy
from .times import Unit

Between: TypeAlias = Literal["lost", "delivered", "same"]
ColumnName: TypeAlias = str | int  # a name, or a position from 1


class ScheduleKeys(Struct, frozen=True):
    """Whatever is left out must be plain from the file itself."""

    columns: dict[str, ColumnName] = {}  # by role
    ignore: list[ColumnName] | ColumnName = []
    unit: Unit | None = None
    origin: Any = None  # the file's time at which the run begins, or "first"
    between: Between | None = None  # what happens at the steps that have no row
    date_format: str | None = None  # for strptime
    where: dict[str, str | float] = {}  # only the rows with these values, such as one sender's
    lost_when: (
        list[str | int] | str | int
    ) = []  # the words that mean a loss, in place of a flag's 1
    counter: Literal["restarts", "unsorted"] | Annotated[int, Meta(ge=2)] | None = None  # or wraps


def adding(lead: str, **settings: Any) -> Remedy:
    """A remedy that gives keys of ``[attack]``. A table's entries become dotted keys."""
    tables = {key: value for key, value in settings.items() if isinstance(value, dict)}
    flat = {f"{key}.{name}": v for key, table in tables.items() for name, v in table.items()}
    flat |= {key: value for key, value in settings.items() if key not in tables}
    return Remedy(f"{lead}, add", {f"attack.{key}": value for key, value in flat.items()})


def as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]
