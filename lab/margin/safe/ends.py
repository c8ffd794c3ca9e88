"""The limits of ``[safe]``, each split into its upper and its lower *end*."""

import math
from typing import NamedTuple

from ....theory.linear.control_law import input_ends
from ....theory.linear.model import Model
from ...scenario.safe import SafeLimit


class LimitEnd(NamedTuple):
    """One end of one limit: ``sign`` times the column must not pass ``highest``."""

    limit: SafeLimit
    sign: int
    highest: float

    def __str__(self) -> str:
        if self.sign > 0:
            return f"{self.limit.column} passes {self.limit.highest:.12g}"
        return f"{self.limit.column} falls below {self.limit.lowest:.12g}"


def ends_of(limits: list[SafeLimit], model: Model) -> list[LimitEnd]:
    """Return the ends of these limits that can be crossed, the upper ones first."""
    ends = [LimitEnd(limit, 1, limit.highest) for limit in limits]
    ends += [LimitEnd(limit, -1, -limit.lowest) for limit in limits]
    return [end for end in ends if end.highest < _highest_possible(end, model)]


def _highest_possible(end: LimitEnd, model: Model) -> float:
    """The actuator cuts an input off at its own limits."""
    if end.limit.vector != "u":
        return math.inf
    lowest, highest = input_ends(model)
    entry = end.limit.entry % model.inputs
    return float(highest[entry] if end.sign > 0 else -lowest[entry])
