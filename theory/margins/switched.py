"""A linear loop under losses: one matrix for each thing that can happen at a step."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix


class Mode(NamedTuple):
    """z⁺ = F z + G w + F_v v, and (x, u) = H z + H_v v. The loop has G."""

    F: Matrix
    H: Matrix
    F_v: Matrix
    H_v: Matrix


class SwitchedLoop(NamedTuple):
    """After a delivery come ``period`` − 1 held steps, and then losses until the next one."""

    delivered: Mode
    held: Mode
    lost: Mode
    G: Matrix  # by which a disturbance of x moves z
    period: int

    def gap(self, burst: int) -> Matrix:
        """The map from one delivery to the next, with this many losses between them."""
        power = np.linalg.matrix_power
        found: Matrix = power(self.lost.F, burst) @ power(self.held.F, self.period - 1)
        return found @ self.delivered.F
