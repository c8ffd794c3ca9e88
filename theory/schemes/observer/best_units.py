"""Chooses the units in which one of the paper's schemes is designed.

The range Eˣ is one number for all states, so its certificate depends on their units.
"""

from collections.abc import Callable
from typing import Any, Final

from ....base.errors import InputError
from ...linear.balance import LOPSIDED, balanced_units, shrinking_units
from ...linear.model import Model
from ...linear.units import Units, as_scale
from ...scheme import Design
from .keys import ObserverKeys

_LEAST_SPREAD: Final = 4  # balanced units are tried only if their scales differ by more
_AMPLE_LOSSES: Final = 100  # for each delivery; no other units are tried beyond that
# Scales are rounded to powers of two. Multiplied by these first, they round down or up.
_ROUNDING_SHIFTS: Final = (0.79, 1.26)


def in_best_units(
    model: Model, keys: ObserverKeys, given_gain: Any, design_in: Callable[[Units], Design]
) -> Design:
    """Return the design in the user's units, unless that fails or others bear far more losses.

    The user's own units are preferred because they give the paper's formulas as they stand.
    """
    if keys.scale is not None:
        return design_in(Units(as_scale(model, keys.scale)).as_norm())
    is_fully_given = given_gain is not None and keys.gamma is not None
    best: Design | None = None
    failure = InputError()
    for units in [Units.of_user(model), *_other_units(model)]:
        try:
            design = design_in(units)
        except InputError as error:
            failure = error  # the last one is not due to the units
            continue
        # Units that are nearly the user's own must earn the departure from the paper's norm.
        far_more = 2 if units.spread > LOPSIDED else 20
        if best is None or _losses_per_delivery(design) > far_more * _losses_per_delivery(best):
            best = design
        if is_fully_given or _losses_per_delivery(best) > _AMPLE_LOSSES:
            break
    if best is None:
        raise failure
    return best


def _other_units(model: Model) -> list[Units]:
    """Return the units that are worth trying after the user's own."""
    others = []
    shrinking = shrinking_units(model.A)
    if shrinking is not None and shrinking.spread > 1:
        others.append(shrinking.as_norm())
    balanced = balanced_units(model)
    if balanced.spread > _LEAST_SPREAD:
        others.append(balanced.as_norm())
    if balanced.spread <= LOPSIDED:
        return others
    # A factor of two matters, so round the scales either way.
    others += [Units(balanced.unrounded * shift).as_norm() for shift in _ROUNDING_SHIFTS]
    different = {units.scale.tobytes(): units for units in others}
    return list(different.values())


def _losses_per_delivery(design: Design) -> float:
    """Return the lost steps for each measured one, at the certified duty."""
    duty = design.certificate.max_duty if design.certificate else 0.0
    return duty / (1 - duty + 1e-12)
