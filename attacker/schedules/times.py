"""Turns times, in steps or by the clock, into intervals of steps."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Final, Literal, TypeAlias

from ...base.errors import InputError
from ...base.remedies import Remedy
from ...protocol.messages import MAX_STEPS

Interval: TypeAlias = tuple[int, int]  # of steps, without its end
Unit: TypeAlias = Literal[
    "steps", "nanoseconds", "microseconds", "milliseconds", "seconds", "minutes", "hours"
]

SECONDS: Final = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
}
ROUNDING: Final = 1e-6  # of a step: times in seconds seldom divide exactly


def seconds_in(unit: Unit, step_seconds: float) -> float:
    return step_seconds if unit == "steps" else SECONDS[unit]


def in_steps(time: float, unit: Unit, step_seconds: float) -> float:
    return time if unit == "steps" else round(time * SECONDS[unit] / step_seconds, 9)


def since(time: float, origin: float) -> float:
    """Return time − origin, in decimals: in binary, two Unix times may lose part of a step."""
    return float(Decimal(repr(time)) - Decimal(repr(origin))) if origin else time


def first_step_from(time: float, unit: Unit, step_seconds: float) -> int:
    """The first step that begins at or after ``time``."""
    if not time >= 0:
        raise InputError(f"the time {time:g} is not allowed; times count from 0")
    steps = min(in_steps(time, unit, step_seconds), MAX_STEPS)
    if unit == "steps" and abs(steps - round(steps)) > ROUNDING:
        raise InputError(
            f"{time:g} is not a whole number of steps",
            Remedy("if the times are in seconds, add", {"attack.unit": "seconds"}),
        )
    return math.ceil(steps - ROUNDING)


def interval(
    start: float, end: float, unit: Unit, step_seconds: float, origin: float | None = None
) -> Interval:
    """The steps that begin in [start, end). What lies before a given ``origin`` is cut off."""

    def step_at(time: float) -> int:
        if origin is not None:
            time = max(since(time, origin), 0.0)
        return first_step_from(time, unit, step_seconds)

    first = step_at(start)
    last = step_at(end)
    if end < start:
        raise InputError(
            f"the interval ends at {end:g}, before its start at {start:g}; swap them or, if "
            'that is a length, use the header "start,duration"'
        )
    # One that lies past the longest run must not vanish, or nobody would be told of it.
    return (first, last + 1) if first == MAX_STEPS else (first, last)


def merge(intervals: Iterable[Interval]) -> list[Interval]:
    """Sorted, with no overlap and no empty interval."""
    merged: list[Interval] = []
    for start, end in sorted(intervals):
        if merged and start <= merged[-1][1]:
            earlier_start, earlier_end = merged[-1]
            merged[-1] = (earlier_start, max(end, earlier_end))
        elif start < end:
            merged.append((start, end))
    return merged
