"""The corners of ``plant.uncertainty``, and the search for the worst of them."""

from collections.abc import Callable
from typing import Final, NamedTuple

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix
from ....base.settings import Table
from ....nodes.plants.interface import PlantSetup
from ....theory.linear.model import Model
from ....theory.work import WorkLimit
from ...scenario.deviations import stated_errors
from ...scenario.matrices import per_step
from ...scenario.plant import PlantDescription

_RANDOM_STARTS: Final = 2


class Corner(NamedTuple):
    """One plant to attack: the model, or one with each uncertain entry at an end of its range."""

    mismatch: Matrix | None  # the error of [A B] as the user gave them; None for the model itself
    model: Model  # with this plant's matrices for a step

    def in_setup(self, setup: PlantSetup) -> PlantSetup:
        """Return the setup that simulates this plant."""
        if self.mismatch is None:
            return setup
        return structs.replace(setup, true_plant=np.hstack([self.model.A, self.model.B]))


def mismatch_settings(mismatch: Matrix | None) -> Table:
    """Return the settings with which a scenario simulates a corner."""
    if mismatch is None:
        return {}
    states = len(mismatch)
    return {"plant.mismatch": {"A": mismatch[:, :states], "B": mismatch[:, states:]}}


def worst_corner(
    plant: PlantDescription, harm: Callable[[Model], float], limit: WorkLimit
) -> Corner:
    """Return the corner that does the most harm, of those that a local search finds.

    From a few corners, one entry's sign is changed at a time for as long as that does more harm.
    """
    bounds = stated_errors(plant.keys.uncertainty, plant.keys.A, plant.keys.B)

    def harm_of(signs: Matrix) -> float:
        limit.spend(_work_of_a_corner(plant.model.states))
        return harm(corner_of(plant, signs * bounds).model)

    def climb_from(signs: Matrix) -> tuple[float, Matrix]:
        """Return the most harm that changes of one sign reach from here, and its signs."""
        most = harm_of(signs)
        has_improved = True
        while has_improved:
            has_improved = False
            for row, column in np.argwhere(bounds):
                if limit.is_reached():
                    break
                flipped = signs.copy()
                flipped[row, column] *= -1
                value = harm_of(flipped)
                if value > most:
                    signs = flipped
                    most = value
                    has_improved = True
        return most, signs

    random_signs = np.random.RandomState(0).choice([-1.0, 1.0], (_RANDOM_STARTS, *bounds.shape))
    climbs = [climb_from(signs) for signs in (np.ones(bounds.shape), *random_signs)]
    _, signs = max(climbs, key=lambda climb: climb[0])
    return corner_of(plant, signs * bounds + 0.0)  # adding 0 turns −0 into 0


def corner_of(plant: PlantDescription, mismatch: Matrix) -> Corner:
    """Return the plant whose [A B], as the user gave them, is off by ``mismatch``."""
    keys = plant.keys
    of_A, of_B = np.hsplit(mismatch, [len(keys.A)])
    A, B = np.hsplit(per_step(keys, keys.A + of_A, keys.B + of_B), [plant.model.states])
    return Corner(mismatch, structs.replace(plant.model, A=A, B=B))


def _work_of_a_corner(states: int) -> float:
    return 1.5e-3 + 3e-8 * states**3
