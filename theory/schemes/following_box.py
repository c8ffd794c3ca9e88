"""A quantizer's box for a scheme with no error bound: it follows the size of the innovations."""

from typing import Final

import numpy as np

from ...base.arrays import Matrix
from ...base.kernels import small_kernel
from ..linear.arithmetic import row_sums
from ..linear.model import Model

# The box is this many times as wide as the last innovation, and grows by as much at an overflow.
ROOM: Final = 4.0


def first_half_widths(model: Model, noise_level: Matrix) -> Matrix:
    """Return the half-widths of a box around 0 that holds the first y, with room for noise."""
    return row_sums(np.abs(model.C)) * model.x0_bound + ROOM * noise_level


@small_kernel
def next_half_width(half_width: float, innovation: float, noise_level: float) -> float:
    """Return the half-width after a sample. It shrinks by half at most."""
    return max(ROOM * (abs(innovation) + noise_level), half_width / 2)
