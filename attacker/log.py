"""The attack as it really happened: one byte for each step."""

from collections.abc import Iterable
from typing import Any, Final, TypeAlias

import numpy as np

from ..protocol.messages import Direction
from .schedules.times import Interval
from .strategy import Part

INDEX: Final = 1  # the index direction was jammed
ACK: Final = 2  # the ACK direction was jammed
INJECTED: Final = 4  # by the operator
DELAYED: Final = 8  # the index was held back; in lockstep, beyond its deadline
INPUT: Final = 16  # the controller's inputs were jammed
FORGING: Final = 32  # any index that passed would have been forged,
FORGED: Final = 64  # and one was

BITS_OF: Final = {
    "index": INDEX,
    "ack": ACK,
    "input": INPUT,
    "both": INDEX | ACK,
    "all": INDEX | ACK | INPUT,
}
CHANNELS: Final[tuple[Direction, ...]] = ("index", "ack", "input")
ANY_ATTACK: Final = BITS_OF["all"] | FORGING

Log: TypeAlias = np.ndarray[Any, np.dtype[np.uint8]]


def spans(log: Log, bit: int) -> list[Interval]:
    """The half-open intervals in which ``bit`` is set."""
    edges = np.flatnonzero(np.diff((log & bit) > 0, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def intervals_csv(intervals: Iterable[Interval]) -> str:
    return "".join(["start,end\n", *(f"{start},{end}\n" for start, end in intervals)])


def as_csv(log: Log) -> str:
    """A schedule that ``--attack`` reads back. It cannot say how an index was forged."""
    if not (log & (ANY_ATTACK & ~INDEX)).any():
        return intervals_csv(spans(log, INDEX))
    ways: dict[str, int] = {way: BITS_OF[way] for way in CHANNELS}
    ways["forged"] = FORGING
    rows = sorted((*span, way) for way, bit in ways.items() for span in spans(log, bit))
    return "".join(["start,end,direction\n", *(f"{a},{b},{way}\n" for a, b, way in rows)])


def as_parts(log: Log) -> list[Part]:
    """The jamming in ``log``, as intervals for each channel that has any."""
    found = ((way, spans(log, BITS_OF[way])) for way in CHANNELS)
    return [
        Part("intervals", {"intervals": intervals}, way) for way, intervals in found if intervals
    ]
