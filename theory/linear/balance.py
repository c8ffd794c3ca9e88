"""Finds units for the states in which a norm, a rank or a default weight means something."""

import numpy as np

from ...base.arrays import Matrix
from .decay import gramian_diagonal, spectral_radius
from .model import Model
from .units import Units

# The Gramians forget at this rate beyond the plant's own growth: they span about 100 steps.
_DISCOUNT = 1.01
# A state that carries less than this share of the input to the output is cut off from one of them.
_CUT_OFF = 1e-6
# The user's units are ordinary while every balanced scale is within this factor of 1.
ORDINARY = 2.0**12
# Beyond this ratio between two scales, a search in the user's units is likely to suffer.
LOPSIDED = 32


def balanced_units(model: Model) -> Units:
    """Units in which each state is as easy to move from the inputs as to see in the outputs.

    With cᵢ² and oᵢ² the diagonals of the two Gramians, the scale is √(cᵢ/oᵢ). Rescaling a state
    rescales that by the same factor, so the balanced plant is the same whatever the user's units.
    """
    A = _made_stable(model.A, _DISCOUNT)
    moved = np.sqrt(gramian_diagonal(A, model.B))
    seen = np.sqrt(gramian_diagonal(A.T, model.C.T))
    carried = np.sqrt(moved * seen)
    if not 0 < carried.max() < np.inf:
        return Units.of_user(model)
    is_linked = carried > _CUT_OFF * carried.max()
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.sqrt(moved / seen)
        # A state that is cut off takes a typical scale, unless it would then dwarf the others.
        typical = np.exp(np.log(scale[is_linked]).mean())
        harmless = np.clip(typical, moved / carried.max(), carried.max() / seen)
    scale = np.where(is_linked, scale, harmless)
    return Units(scale * _common_factor(scale, moved, model.C))


def _made_stable(A: Matrix, discount: float) -> Matrix:
    """A, scaled to a spectral radius of at most 1/discount, so that it has Gramians."""
    return A / (discount * max(1.0, spectral_radius(A)))


def _common_factor(scale: Matrix, moved: Matrix, C: Matrix) -> float:
    """A factor for all the scales: the middle one of three that would each be natural."""
    like_outputs = 1 / np.abs(C * scale).max()  # a state of 1 shows as an output of 1
    like_inputs = (moved / scale).max()  # an input of 1 moves a state by 1
    like_user = np.exp(-np.log(scale).mean())  # on average, the user's units stay
    return float(np.median([like_outputs, like_inputs, like_user]))


def working_units(model: Model) -> Units:
    """The user's units where they are ordinary, and balanced ones where they are not."""
    units = balanced_units(model)
    are_ordinary = (units.scale <= ORDINARY).all() and (units.scale >= 1 / ORDINARY).all()
    return Units.of_user(model) if are_ordinary else units


def shrinking_units(A: Matrix) -> Units | None:
    """Units in which ‖A‖ < 1, if the plant comes to rest within a few steps by itself."""
    if spectral_radius(np.abs(A)) >= 0.45:
        return None
    # Then |A| s < s/2, and rounding s to powers of two costs at most the other factor of two.
    with np.errstate(all="ignore"):
        scale = np.linalg.solve(np.eye(len(A)) / 2 - np.abs(A), np.ones(len(A)))
    is_usable = np.isfinite(scale).all() and (scale > 0).all()
    return Units(scale.tolist()) if is_usable else None


def visible_scale(model: Model) -> Matrix:
    """For each state, the size that shows in the outputs as 1, within some twenty steps."""
    A = _made_stable(model.A, discount=1.05)
    seen = np.sqrt(gramian_diagonal(A.T, model.C.T))
    balanced = balanced_units(model).scale
    # A state that the outputs barely show takes a size from the balanced units.
    least_seen = 1e-3 * (seen * balanced).max() / balanced
    scale: Matrix = 1 / np.maximum(seen, least_seen)
    return scale
