"""The states' units. Design works in units that suit the plant, and reports in the user's."""

from collections.abc import Sequence

import numpy as np
from msgspec import structs

from ...base.arrays import Matrix, as_matrix
from ...base.errors import InputError
from .model import Model


class Units:
    """The change of coordinates z = x / scale, entry by entry.

    Each scale is rounded to a power of two, so the change is exact in floating point.
    """

    def __init__(self, scale: Sequence[float] | Matrix) -> None:
        self.unrounded = np.array(scale, dtype=float)
        exponents = np.rint(np.log2(scale)).astype(int)
        self.scale: Matrix = np.ldexp(1.0, exponents)
        self.are_the_users = bool((self.scale == 1).all())

    @classmethod
    def of_user(cls, model: Model) -> "Units":
        return cls(np.ones(model.states))

    @property
    def spread(self) -> float:
        """The largest scale over the smallest."""
        return float(self.scale.max() / self.scale.min())

    def as_norm(self) -> "Units":
        """With the largest scale at 1, so that ‖x‖ ≤ ‖z‖ ≤ spread·‖x‖."""
        return Units(self.scale / self.scale.max())

    def model(self, model: Model) -> Model:
        """The matrices for z. The bounds on x₀, w and v stay as the user gave them."""
        return structs.replace(
            model, A=self.square(model.A), B=self.rows(model.B), C=self.columns(model.C)
        )

    def square(self, matrix: Matrix) -> Matrix:
        """A matrix from x to x, such as A, as one from z to z."""
        return self.rows(self.columns(matrix))

    def rows(self, matrix: Matrix) -> Matrix:
        """A matrix that gives x, such as B or L, as one that gives z."""
        return matrix / self.scale[:, None]

    def columns(self, matrix: Matrix) -> Matrix:
        """A matrix that takes x, such as C or K, as one that takes z."""
        return matrix * self.scale

    def inverse(self) -> "Units":
        """The change from z back to x."""
        return Units(1 / self.scale)


def as_scale(model: Model, given: object) -> Matrix:
    """``control.scale``, checked."""
    scale: Matrix = as_matrix("control.scale", given, (1, model.states), "one for each state")[0]
    if not (scale >= 1e-100).all():
        raise InputError("control.scale must be positive: the size of each state")
    return scale
