"""The keys of ``[attack]`` with which a user says how a schedule file is to be read."""

import shlex
from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

from .times import Unit

Between: TypeAlias = Literal["lost", "delivered", "same"]
ColumnName: TypeAlias = str | int  # a name, or a position from 1


class Reading(Struct, frozen=True):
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


def option(key: str, value: object) -> str:
    """A remedy that can be pasted into the command line."""
    return f"--set {shlex.quote(f'attack.{key}={value}')}"


def as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]
