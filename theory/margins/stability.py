"""Proved bounds on all the powers of one stable map. They need no solver."""

from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..linear.decay import spectral_radius
from ..work import WorkLimit
from .coordinates import Coordinates, between_radius_and_one, contracting_factor
from .gaps import Rounded, rounding_of_product
from .inequalities import Decrease, Witness, is_proof

_NEGLIGIBLE: Final = 1e-7  # the share of a response that may be left to its bound
_MOST_STEPS: Final = 200_000
_MOST_NUMBERS: Final = 10**7
_WORK_FOR_A_TERM: Final = 2e-6
_WORK_FOR_A_PRODUCT: Final = 1e-9  # of two numbers


class DecayBound(NamedTuple):
    """‖Fᵏ‖ ≤ ``overshoot`` · ``rate``ᵏ for every k, in the 2-norm."""

    overshoot: float
    rate: float

    @property
    def total(self) -> float:
        """Bounds Σ ‖Fᵏ‖."""
        return self.overshoot / (1 - self.rate)


def decay_bound(F: Rounded) -> DecayBound | None:
    """Return the bound that a Lyapunov function gives, if the checker confirms that function."""
    matrix = F.matrices[0]
    if not (np.isfinite(matrix).all() and spectral_radius(matrix) < 1 - 1e-13):
        return None
    rate = between_radius_and_one(matrix, 2 / 3)
    coordinates = Coordinates.of(contracting_factor(matrix))
    moved = coordinates.both_of(F)
    claim = Decrease({0: 1}, {0: 1}, moved.matrices, rate, error=moved.errors)
    if not is_proof([claim], Witness(np.eye(len(matrix))[None], [])):
        return None
    condition = float(np.linalg.cond(coordinates.factor))
    return DecayBound(1.01 * condition * (1 + coordinates.error), rate)


class ImpulseResponse(NamedTuple):
    """X, F X, F² X, … until it has died away, and a bound on all that this leaves out."""

    terms: Matrix  # a stack
    # For each column of X, bounds the sum of the norms of all later terms and of every rounding.
    rest: Matrix


def response_of(F: Rounded, X: Matrix, decay: DecayBound, limit: WorkLimit) -> ImpulseResponse:
    """Return the response of z⁺ = F z to each column of X. ``decay`` must be that of F."""
    matrix = F.matrices[0]
    small_enough = _NEGLIGIBLE * np.linalg.norm(X, axis=0) / decay.total
    terms = [X]
    for step in range(min(_MOST_STEPS, _MOST_NUMBERS // max(1, X.size))):
        terms.append(matrix @ terms[-1])
        if step % 16 == 0 and (np.linalg.norm(terms[-1], axis=0) <= small_enough).all():
            break
    limit.spend(len(terms) * (_WORK_FOR_A_TERM + _WORK_FOR_A_PRODUCT * matrix.size * X.shape[1]))
    sizes = np.linalg.norm(np.array(terms), axis=1)
    error = rounding_of_product(len(matrix)) * np.linalg.norm(matrix) + F.errors[0]
    return ImpulseResponse(
        np.array(terms[:-1]), decay.total * (sizes[-1] + error * sizes.sum(axis=0))
    )
