"""The corners of ``plant.uncertainty``, and the search for the worst of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ...base.arrays import Matrix
from ...theory.linear.model import Model
from ...theory.work import WorkLimit
from ..scenario.deviations import stated_errors
from ..scenario.plant import PlantDescription, per_step


class Corner(NamedTuple):
    mismatch: Matrix | None  # the error of [A B] as the user gave them; None for the model itself
    model: Model  # with this plant's matrices for a step


def worst_corner(
    plant: PlantDescription, harm: Callable[[Model], float], effort: WorkLimit
) -> Corner:
    """From a few corners, one entry's sign is changed at a time for as long as that does harm."""
    bounds = stated_errors(plant.keys.uncertainty, plant.keys.A, plant.keys.B)
    random, found = np.random.default_rng(0), []
    for signs in (np.ones(bounds.shape), *random.choice([-1.0, 1.0], (2, *bounds.shape))):
        best, has_improved = harm(corner_of(plant, signs * bounds).model), True
        while has_improved:
            has_improved = False
            for entry in map(tuple, np.argwhere(bounds)):
                if effort.is_reached():
                    break
                signs[entry] *= -1
                if (value := harm(corner_of(plant, signs * bounds).model)) > best:
                    best, has_improved = value, True
                else:
                    signs[entry] *= -1
        found.append((best, signs * bounds + 0.0))
    return corner_of(plant, max(found, key=lambda pair: pair[0])[1])


def corner_of(plant: PlantDescription, mismatch: Matrix) -> Corner:
    keys, n = plant.keys, plant.model.states
    step = per_step(keys, keys.A + mismatch[:, : len(keys.A)], keys.B + mismatch[:, len(keys.A) :])
    return Corner(mismatch, structs.replace(plant.model, A=step[:, :n], B=step[:, n:]))
