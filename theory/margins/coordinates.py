"""A change of coordinates, with its rounding counted.

In a badly scaled loop, zᵀPz loses half of the digits that ‖R z‖ keeps, where P = RᵀR. So a proof
is checked in the coordinates R z, in which P is near I.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..linear.decay import spectral_radius
from .gaps import Rounded
from .solver import lyapunov_basis


class Coordinates(NamedTuple):
    """New coordinates, in which z is ``inverse`` @ z_new, exactly.

    ``factor`` takes z the other way. It was rounded, so it is right only to within ``error``.
    """

    factor: Matrix
    inverse: Matrix
    error: float  # as a share of any vector that ``factor`` gives

    @classmethod
    def of(cls, factor: Matrix) -> "Coordinates":
        inverse = np.array(np.linalg.inv(factor), dtype=float)
        product = Rounded.exactly(factor).times(Rounded.exactly(inverse))
        off = float(np.linalg.norm(product.matrices[0] - np.eye(len(factor))) + product.errors[0])
        return cls(factor, inverse, 2 * off if off < 0.5 else np.inf)

    def results_of(self, maps: Rounded) -> Rounded:
        """Return these maps, with what they give in these coordinates."""
        moved = Rounded.exactly(self.factor).times(maps)
        return moved._replace(errors=moved.errors + self.error * moved.sizes())

    def arguments_of(self, maps: Rounded) -> Rounded:
        """Return these maps, with what they take in these coordinates."""
        return maps.times(Rounded.exactly(self.inverse))

    def both_of(self, maps: Rounded) -> Rounded:
        """Return these maps, with both what they take and what they give in these coordinates."""
        return self.results_of(self.arguments_of(maps))


def between_radius_and_one(F: Matrix, share: float) -> float:
    """Return a rate that is this share of the way from F's own up to 1."""
    # A chain of n lags decays only after some n steps, however small its eigenvalues are.
    radius = max(spectral_radius(F), 1 - 1 / max(len(F), 2))
    return radius + share * (1 - radius)


def contracting_factor(F: Matrix) -> Matrix:
    """Return an R for which ‖R z‖ falls under the stable map F, at a third of the way to 1.

    One solution of the Lyapunov equation has too few digits if F is badly scaled. So it is solved
    again in its own coordinates, until F does contract.
    """
    slower = F / between_radius_and_one(F, 1 / 3)
    factor = lyapunov_basis(slower)
    for _ in range(2):
        moved = factor @ slower @ np.linalg.inv(factor)
        if np.linalg.norm(moved, 2) < 1:
            break
        factor = lyapunov_basis(moved) @ factor
    return factor
