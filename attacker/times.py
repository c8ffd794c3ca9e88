"""Turns times, in steps or in seconds, into intervals of steps."""

import math
from typing import Final, Literal, TypeAlias

from ..protocol.messages import MAX_STEPS
from ..theory.errors import InputError
from .strategies.intervals import Interval

Unit: TypeAlias = Literal["steps", "seconds", "milliseconds"]

_SECONDS: Final = {"seconds": 1.0, "milliseconds": 1e-3}
_ROUNDING: Final = 1e-6


def in_steps(time: float, unit: Unit, step_seconds: float) -> float:
    return time if unit == "steps" else round(time * _SECONDS[unit] / step_seconds, 9)


def first_step_from(time: float, unit: Unit, step_seconds: float) -> int:
    """The first step that begins at or after ``time``."""
    if not time >= 0:
        raise InputError(f"the time {time:g} is not allowed; times count from 0")
    steps = min(in_steps(time, unit, step_seconds), MAX_STEPS)
    if unit == "steps" and abs(steps - round(steps)) > _ROUNDING:
        raise InputError(
            f"{time:g} is not a whole number of steps; if the times are in seconds, "
            'set attack.unit = "seconds", or name the columns "start (s)" and "end (s)"'
        )
    return math.ceil(steps - _ROUNDING)


def interval(start: float, end: float, unit: Unit, step_seconds: float) -> Interval:
    """The steps that begin in [start, end)."""
    steps = first_step_from(start, unit, step_seconds), first_step_from(end, unit, step_seconds)
    if end < start:
        raise InputError(
            f"the interval ends at {end:g}, before its start at {start:g}; swap them or, if "
            'that is a length, use the header "start,duration"'
        )
    return steps
