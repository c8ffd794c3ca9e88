"""How hard the loop may be pushed. A *push* is the disturbance and the noise (w, v) of a step."""

import numpy as np

from ....base.arrays import Matrix
from ....theory.linear.model import DEVIATIONS, RandomVector, disturbance_of, noise_of
from ...scenario.keys import PlantKeys
from ...scenario.schedules import schedules_beyond_bounds
from ..loop.subject import Subject


def push_bounds_of(subject: Subject, given: PlantKeys) -> Matrix:
    """Return the bounds on (w, v). They cover the schedules of the user's own keys too."""

    def bounds_on(vector: RandomVector, schedule: list[list[float]] | None) -> Matrix:
        random = vector.bounds if vector.std is None else vector.bounds + DEVIATIONS * vector.std
        if not schedule:
            return random
        scheduled = np.abs(np.array(schedule)[:, 1:]).max(axis=0)
        scheduled = np.pad(scheduled, (0, len(random) - len(scheduled)))
        if given.randomness == "none":
            return np.array(np.maximum(random, scheduled))
        return np.array(random + scheduled)

    w = bounds_on(disturbance_of(subject.model), given.disturbance_schedule)
    return np.concatenate([w, bounds_on(noise_of(subject.model), given.noise_schedule)])


def notes_on_pushes(subject: Subject, given: PlantKeys, is_pushed: bool) -> list[str]:
    notes = []
    if subject.model.gaussian:
        notes.append(
            f"Gaussian noise counts as {DEVIATIONS:g} deviations in the safe rows. A real draw "
            "passes that about once in 16 000."
        )
    if schedules_beyond_bounds(given):
        notes.append("The safe rows widen the bounds on w and v, so that they cover the schedules.")
    experiment = subject.experiment
    if not (is_pushed or any(experiment.plant.setup.x0) or experiment.design.targets):
        notes.append("Nothing moves this loop; state plant.disturbance, a setpoint or plant.x0.")
    return notes
