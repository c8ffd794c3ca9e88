"""Products of matrices whose size is far beyond the range of a float."""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix
from .patterns import Pattern
from .switched import SwitchedLoop


class LogScaled(NamedTuple):
    """The matrix e^``log_scale`` · ``unit``."""

    unit: Matrix
    log_scale: float = 0.0

    def times(self, right: "LogScaled") -> "LogScaled":
        product = self.unit @ right.unit
        size = max(float(np.abs(product).max()), 1e-300)
        return LogScaled(product / size, self.log_scale + right.log_scale + math.log(size))

    def to_the(self, exponent: int) -> "LogScaled":
        """Return this power of it, by repeated squaring."""
        power = LogScaled(np.eye(len(self.unit)))
        for bit in f"{exponent:b}":
            power = power.times(power)
            if bit == "1":
                power = power.times(self)
        return power


def log_size_after(loop: SwitchedLoop, pattern: Pattern, x0: Matrix, steps: int) -> float:
    """Return about log ‖x‖, after the whole rounds of this pattern that fit into so many steps."""
    quiet = LogScaled(loop.gap(0))
    over_round = LogScaled(np.eye(loop.size))
    for burst, deliveries, repeat in pattern.entries:
        over_entry = quiet.to_the(deliveries - 1).times(LogScaled(loop.gap(burst)))
        over_round = over_entry.to_the(repeat).times(over_round)
    length = pattern.lost * loop.steps_per_loss + pattern.delivered * loop.period
    z = over_round.to_the(steps // length).times(LogScaled(loop.G @ x0))
    x = LogScaled(loop.delivered.H[: loop.states]).times(z)
    return x.log_scale if x.unit.any() else -math.inf
