"""What rounding adds to the disturbance and the noise, for each state and output by itself.

Entry by entry, the allowance does not depend on the units of the states. One norm for all of them
would charge a small state with the rounding of a large one, and the plant would amplify that.
"""

import numpy as np

from ...base.arrays import Matrix
from ..linear.arithmetic import powers, product, row_sums
from ..linear.model import Model

# For a node from another implementation, which may differ in the last bit. A thin ellipsoid
# magnifies that in the gain M, and x̂ keeps the difference for longer than the error bound would.
_HEADROOM = 256


class Rounding:
    """For u = K x̂. Each ``size`` bounds |x̂| + |x − x̂|."""

    def __init__(self, model: Model, K: Matrix, longest_wait: int) -> None:
        A, B, unit = model.A, model.B, _HEADROOM * model.rounding
        self.guard = 8 * model.states * model.rounding  # g, which covers the rounding of G P Gᵀ
        self.step = unit * (np.eye(len(A)) + abs(A) + product(abs(B), abs(K)))
        self.output = unit * abs(model.C)
        motions = [*powers(A, longest_wait), *powers(A + product(B, K), longest_wait)]
        self.wait = product(self.step, np.abs(motions).max(axis=0))

    def of_step(self, size: Matrix) -> Matrix:
        return row_sums(self.step * size)

    def of_each_waiting_step(self, size_at_sample: Matrix) -> Matrix:
        return row_sums(self.wait * size_at_sample)

    def of_output(self, size: Matrix) -> Matrix:
        return row_sums(self.output * size)
