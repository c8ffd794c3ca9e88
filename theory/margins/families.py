"""Families of maps into which every pattern of losses of some kind can be cut.

A member is some deliveries and the burst after them. One more member, the first, is a block of
deliveries with no burst. A proof asks V to fall only over a whole member, so V may rise and fall
with an oscillation in between.
"""

from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Integers
from .gaps import Rounded, powers_of_rounded
from .patterns import about_geometric

_BURSTS_TRIED: Final = 60
_PAUSES_TRIED: Final = 12
_LARGEST_ERROR: Final = 1e-3  # by rounding, in the map of a pause


class Shape(NamedTuple):
    """How fine a proof is. Either number makes it stronger, and slower."""

    pauses: int = 1  # the deliveries in the first member
    classes: int = 1  # the functions V: z is measured by that of the last burst's length


class Family(NamedTuple):
    """The members' maps, and what is in each. A member's *class* picks the V for z after it."""

    maps: Rounded
    bursts: Integers  # for each member, as are the next two
    deliveries: Integers
    classes: Integers  # from 0, and never falling
    tried: Integers  # the members that stand for all the others during a search

    @property
    def class_count(self) -> int:
        return int(self.classes[-1]) + 1


def family_of(gaps: Rounded, shape: Shape, fewest: int = 1, spread: int | None = None) -> Family:
    """Return the family for these gaps G_d, with at least ``fewest`` deliveries between bursts.

    The classes divide the bursts up to ``spread`` evenly. By default that is the longest.
    """
    longest = gaps.length - 1
    quiet = powers_of_rounded(gaps.at([0]), max(shape.pauses, fewest + shape.pauses - 2))
    if not quiet.errors[-1] < _LARGEST_ERROR:  # too badly scaled, so allow any pause
        shape = shape._replace(pauses=1)
        fewest = 1

    # After the first, there is a member for each burst with each number of extra deliveries.
    burst_of = np.repeat(np.arange(1, longest + 1), shape.pauses)
    pause_of = np.tile(np.arange(shape.pauses), longest)
    with_burst = gaps.at(burst_of).times(quiet.at(pause_of + fewest - 1))
    bursts = np.append(0, burst_of)

    spread = longest if spread is None else min(spread, longest)
    others = min(shape.classes - 1, spread)  # the first member has a class of its own
    classes = np.minimum(np.ceil(bursts * others / max(spread, 1)).astype(int), others)

    # A search tries a few lengths, and those on each side of a border between classes.
    borders = np.flatnonzero(np.diff(classes))
    some_bursts = [
        *about_geometric(1, longest, _BURSTS_TRIED),
        *bursts[borders],
        *bursts[borders + 1],
    ]
    some_pauses = np.array(about_geometric(1, shape.pauses, _PAUSES_TRIED)) - 1
    is_tried = np.isin(burst_of, some_bursts) & np.isin(pause_of, some_pauses)
    return Family(
        maps=quiet.at([shape.pauses]).followed_by(with_burst),
        bursts=bursts,
        deliveries=np.append(shape.pauses, pause_of + fewest),
        classes=classes,
        tried=np.flatnonzero(np.append(True, is_tried)),
    )
