"""The keys ``plant.disturbance_schedule`` and ``plant.noise_schedule``: w and v that the user sets.

A schedule is ``[[step, value, …], …]``. Each row holds from its step until the next row's.
"""

from typing import Any, Final, NamedTuple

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
    """A sentence for each schedule that can take w or v past its stated bound."""
    return [excess.text for excess in _excesses(keys)]


def first_step_beyond_bounds(keys: PlantKeys) -> int | None:
    """The first step at which a schedule can take w or v past its stated bound, if there is one."""
    return min((excess.step for excess in _excesses(keys)), default=None)


class _Excess(NamedTuple):
    step: int
    text: str


def _excesses(keys: PlantKeys) -> list[_Excess]:
    is_random = keys.randomness != "none"
    found = [
        _first_excess("disturbance", keys.disturbance_schedule, keys.disturbance, is_random),
        _first_excess("noise", keys.noise_schedule, keys.noise, is_random),
    ]
    return [excess for excess in found if excess]


def _first_excess(name: str, schedule: Any, bound: Any, is_random: bool) -> _Excess | None:
    """The random part may use the whole bound. While it is drawn, any value but 0 can pass that."""
    if not schedule:
        return None
    sizes = np.abs(np.array(schedule)[:, 1:])
    passes_alone = (sizes > np.array(bound)).any(axis=1)
    can_pass = sizes.any(axis=1) if is_random else passes_alone
    if not can_pass.any():
        return None
    step = int(schedule[can_pass.argmax()][0])
    if passes_alone.any():
        passing_step = schedule[passes_alone.argmax()][0]
        text = f"plant.{name}_schedule passes the bound plant.{name} at step {passing_step}"
    else:
        text = (
            f"plant.{name}_schedule and the random part together can pass the bound plant.{name} "
            f'from step {step} on (plant.randomness = "none" leaves the random part out)'
        )
    return _Excess(step, text)
