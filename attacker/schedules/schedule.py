"""What a file says, in steps."""

from collections.abc import Sequence
from typing import Final, NamedTuple

from .times import Interval

MOST_FLAGS: Final = 10**7  # a longer schedule is kept as intervals


class Schedule(NamedTuple):
    """Either a flag for each step, or intervals for each direction ("" where none is named)."""

    flags: str | None
    intervals: dict[str, list[Interval]]
    notes: list[str]
    delays: Sequence[float] = ()  # the seconds that each step's packet took, if they are wanted
