"""The keys ``plant.disturbance_schedule`` and ``plant.noise_schedule``: w and v that the user sets.

A schedule is ``[[step, value, …], …]``. Each row holds from its step until the next row's.
"""

from typing import Any, Final

import numpy as np

from ...base.arrays import as_array, require_rising_steps
from ...base.errors import InputError
from ...base.remedies import Remedy
from .keys import PlantKeys

MAX_ROWS: Final = 100_000
_LARGEST_VALUE: Final = 1e30


def checked_disturbance_schedule(keys: PlantKeys) -> list[list[float]] | None:
    names = [f"w{state + 1}" for state in range(len(keys.A))]
    return _checked("plant.disturbance_schedule", keys.disturbance_schedule, names, keys.model)


def checked_noise_schedule(keys: PlantKeys) -> list[list[float]] | None:
    names = [f"v{output + 1}" for output in range(len(keys.C))]
    return _checked("plant.noise_schedule", keys.noise_schedule, names, keys.model)


def _checked(
    key: str, value: Any, names: list[str], own_class: str | None
) -> list[list[float]] | None:
    """The rows, each with a whole step and a value for each of ``names``. None if there is none."""
    if value is None or value == []:
        return None
    if own_class:
        raise InputError(
            f"{key} acts on the simulated plant, and plant.model replaces that simulation",
            Remedy("have your class add it, and remove the key with", {key: None}),
        )
    rows = as_array(key, value)
    if rows.ndim != 2 or rows.shape[1] != 1 + len(names):
        if len(names) > 3:
            names = [names[0], "…", names[-1]]
        raise InputError(f"{key} must be a list of rows: [[step, {', '.join(names)}], …]")
    if len(rows) > MAX_ROWS:
        raise InputError(f"{key} has {len(rows)} rows, and may have {MAX_ROWS}; shorten it")
    require_rising_steps(key, rows[:, 0])
    if np.abs(rows[:, 1:]).max() > _LARGEST_VALUE:
        raise InputError(f"the values of {key} must be at most {_LARGEST_VALUE:g}; rescale them")
    return [[int(step), *values] for step, *values in rows.tolist()]


def has_schedule(keys: PlantKeys) -> bool:
    return bool(keys.disturbance_schedule or keys.noise_schedule)


def schedules_beyond_bounds(keys: PlantKeys) -> list[str]:
    """A sentence for each schedule that can take w or v past its stated bound.

    The random part may use the whole bound. So while that is drawn, any value but 0 can pass it.
    """
    findings = []
    for name in ("disturbance", "noise"):
        schedule = getattr(keys, f"{name}_schedule")
        if not schedule:
            continue
        sizes = np.abs(np.array(schedule)[:, 1:])
        is_beyond = (sizes > np.array(getattr(keys, name))).any(axis=1)
        if is_beyond.any():
            step = schedule[is_beyond.argmax()][0]
            findings.append(f"plant.{name}_schedule passes the bound plant.{name} at step {step}")
        elif sizes.any() and keys.randomness != "none":
            findings.append(
                f"plant.{name}_schedule and the random part together can pass the bound "
                f'plant.{name}; plant.randomness = "none" leaves the random part out'
            )
    return findings
