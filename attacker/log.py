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
    bit_of_direction: dict[str, int] = {channel: BITS_OF[channel] for channel in CHANNELS}
    bit_of_direction["forged"] = FORGING
    rows = []
    for direction, bit in bit_of_direction.items():
        rows += [(start, end, direction) for start, end in spans(log, bit)]
    lines = [f"{start},{end},{direction}\n" for start, end, direction in sorted(rows)]
    return "start,end,direction\n" + "".join(lines)


def as_parts(log: Log) -> list[Part]:
    """The jamming in ``log``, as intervals for each channel that has any."""
    parts = []
    for channel in CHANNELS:
        if intervals := spans(log, BITS_OF[channel]):
            parts.append(Part("intervals", {"intervals": intervals}, channel))
    return parts
