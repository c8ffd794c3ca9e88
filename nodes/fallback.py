"""What the actuator applies at a step for which it has no planned input."""

from ..base.arrays import Vector
from ..base.kernels import small_kernel
from ..theory.linear.maps import filled


@small_kernel
def fall_back(last: Vector, planned: Vector, periods: int, holds: bool) -> tuple[Vector, bool]:
    """Return the step's inputs, and whether they differ from those that the controller planned.

    ``last`` has the inputs of the step before, for each of its input ``periods``. An actuator that
    ``holds`` repeats those of the last period. Any other applies zero.
    """
    inputs = len(last) // periods
    last_period = len(last) - inputs
    u = filled(len(last), 0.0)
    is_diverted = False
    for i in range(len(u)):
        if holds:
            u[i] = last[last_period + i % inputs]
        if u[i] != planned[i]:
            is_diverted = True
    return u, is_diverted
