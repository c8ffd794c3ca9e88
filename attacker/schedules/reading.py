"""The keys of ``[attack]`` with which a user says how a schedule file is to be read."""

from typing import Annotated, Any, Final, Literal, TypeAlias

from msgspec import Meta, Struct

from ...base.remedies import Remedy
from .times import Unit

Between: TypeAlias = Literal["lost", "delivered", "same"]
ColumnName: TypeAlias = str | int  # a name, or a position from 1
Word: TypeAlias = str | bool | int | float  # TOML reads true, -1 and 0.5 as no text

FORMS: Final = (
    "jamloop reads a table with a row for each packet, step or interval (as CSV, or as a JSON list "
    "of flat records), and the output of ping. Save the log as CSV with a header such as "
    '"seq,lost" or "start,end"'
)


class ScheduleKeys(Struct, frozen=True):
    """Whatever is left out must be plain from the file itself."""

    columns: dict[str, ColumnName] = {}
    """The role of a column, as in ``columns.lost = "status"``. Give its name, or its position
    from 1. The roles are start, end, duration, lost, delivered, step (or sequence), time, sent,
    arrival, delay and direction. Default: found from the names in the header."""
    ignore: list[ColumnName] | ColumnName = []
    """The columns that mean nothing to the attack, by name or position."""
    unit: Unit | None = None
    """The unit of each column of times whose name has no unit."""
    origin: Any = None
    """The time, date or packet number in the file at which the run begins, or "first" for its
    first row. Default: 0, but "first" for rows that are stamped with Unix times."""
    between: Between | None = None
    """What happens at a step that has no row: it is "lost", "delivered", or the "same" as the row
    before."""
    date_format: str | None = None
    """The form of dates that are not ISO 8601, as Python's ``strptime`` takes it."""
    where: dict[str, str | float] = {}
    """Read only the rows that have these values, as in ``where.node = 3``."""
    lost_when: list[Word] | Word = []
    """The words in the flag's column that mean a loss. Default: 1, true and yes."""
    delivered_when: list[Word] | Word = []
    """The words in the flag's column that mean a delivery. It is needed only if ``lost_when``
    leaves several words, and one of them is not as plain as 0, false or ok."""
    counter: Literal["restarts", "unsorted"] | Annotated[int, Meta(ge=2)] | None = None
    """Why the sequence numbers go back: the sender "restarts", the rows are "unsorted", or the
    counter wraps at this size, such as 256."""


def adding(lead: str, **settings: Any) -> Remedy:
    """Return a remedy that gives keys of ``[attack]``. A table's entries become dotted keys."""
    dotted: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            dotted |= {f"attack.{key}.{name}": entry for name, entry in value.items()}
        else:
            dotted[f"attack.{key}"] = value
    return Remedy(f"{lead}, add", dotted)


def as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]
