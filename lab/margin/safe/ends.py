"""The limits of ``[safe]``, each split into its upper and its lower *end*."""

import math
from typing import NamedTuple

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


def ends_of(limits: list[SafeLimit]) -> list[LimitEnd]:
    """Return the finite ends of these limits, the upper ones first."""
    ends = [LimitEnd(limit, 1, limit.highest) for limit in limits]
    ends += [LimitEnd(limit, -1, -limit.lowest) for limit in limits]
    return [end for end in ends if math.isfinite(end.highest)]
