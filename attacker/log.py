"""The attack as it really happened: one byte for each step."""

from collections.abc import Iterable
from typing import Any, Final, TypeAlias

import numpy as np

from .schedules.times import Interval

INDEX: Final = 1  # the index direction was jammed
ACK: Final = 2  # the ACK direction was jammed
INJECTED: Final = 4  # by the operator
DELAYED: Final = 8  # the index was held back

BITS_OF: Final = {"index": INDEX, "ack": ACK, "both": INDEX | ACK}

Log: TypeAlias = np.ndarray[Any, np.dtype[np.uint8]]


def spans(log: Log, bit: int) -> list[Interval]:
    """The half-open intervals in which ``bit`` is set."""
    edges = np.flatnonzero(np.diff((log & bit) > 0, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def intervals_csv(intervals: Iterable[Interval]) -> str:
    return "".join(["start,end\n", *(f"{start},{end}\n" for start, end in intervals)])


def as_csv(log: Log) -> str:
    """A schedule that ``--attack`` reads back."""
    index, ack = spans(log, INDEX), spans(log, ACK)
    if not ack:
        return intervals_csv(index)
    rows = sorted([(*span, "index") for span in index] + [(*span, "ack") for span in ack])
    return "".join(["start,end,direction\n", *(f"{a},{b},{way}\n" for a, b, way in rows)])
