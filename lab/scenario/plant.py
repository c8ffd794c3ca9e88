"""A scenario's ``[plant]`` table, checked and made into a model."""

from functools import lru_cache
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np
from msgspec import structs

from ...base.arrays import Matrix, as_array
from ...base.errors import InputError, errors_at
from ...base.json_text import from_json, to_json
from ...base.settings import Table, parse
from ...base.toml_text import require_storable
from ...nodes.plants.interface import PlantSetup
from ...nodes.plants.user_class import find_plant
from ...theory.linear.arithmetic import peak
from ...theory.linear.control_law import input_ends
from ...theory.linear.model import Model, noise_of
from .deviations import bounds, gaussian_part, input_end, mismatched, sizes, stated_errors
from .keys import PlantKeys
from .matrices import errors_per_step, per_step, with_checked_matrices
from .past_inputs import PastInputs
from .plant_files import read_plant
from .schedules import checked_disturbance_schedule, checked_noise_schedule

_SMALL_SHARE: Final = 0.01  # at which a mismatch's effect is still nearly in proportion to it


class PlantDescription(NamedTuple):
    model: Model  # what the scheme is told
    setup: PlantSetup  # what only the plant's node is told
    keys: PlantKeys  # with nothing left out, and no file to read
    notes: list[str]  # on the plant file


def describe_plant(table: Table, seed: int) -> PlantDescription:
    """Raises an InputError unless the plant is well formed, stabilizable and detectable."""
    merged, notes = with_file(table)
    with errors_at(table.get("file")):
        given = with_checked_matrices(parse(merged, PlantKeys, "plant"))
    states = len(given.A)
    x0, x0_bounds = _initial_state(given, states)
    if given.model:
        _check_own_plant(given.model, given)
    elif given.options:
        raise InputError("plant.options are for a plant.model, and none is given; remove them")
    model = _model(given, x0_bounds)
    _require_ordered_limits(model)
    _require_stabilizable(to_json(model))
    filled = structs.replace(
        given,
        file=None,
        x0=x0,
        x0_bound=_one_or_each(x0_bounds),
        disturbance=_one_or_each(bounds("disturbance", given.disturbance, states)),
        noise=_one_or_each(noise_of(model).bounds),
        disturbance_schedule=checked_disturbance_schedule(given),
        noise_schedule=checked_noise_schedule(given),
    )
    return PlantDescription(model, setup_for(filled, seed), filled, notes)


def setup_for(keys: PlantKeys, seed: int) -> PlantSetup:
    """``keys`` have nothing left out. This is all of a plant that depends on the seed."""
    x0 = keys.x0
    if keys.D is not None or keys.input_delay:
        x0 = PastInputs(keys).padded(x0).tolist()
    true_plant = None
    if keys.mismatch:
        A, B = mismatched(keys.A, keys.B, keys.mismatch, seed)
        true_plant = per_step(keys, A, B)
    return PlantSetup(
        x0=x0,
        seed=seed,
        randomness=keys.randomness,
        model=keys.model,
        options=keys.options or {},
        true_plant=true_plant,
        disturbance_schedule=keys.disturbance_schedule or [],
        noise_schedule=keys.noise_schedule or [],
    )


def with_file(table: Table) -> tuple[Table, list[str]]:
    """The table with what its ``file`` holds, and the notes on that file."""
    if not isinstance(table.get("file"), str):
        return table, []
    for key in "ABCDE":
        if key in table:
            raise InputError(f"plant.{key} and plant.file are both given; keep one")
    return read_plant(Path(table["file"]), table)


def _initial_state(given: PlantKeys, states: int) -> tuple[list[float], Matrix]:
    """x₀, and the bound on each of its entries. Either is made from the other if it is left out."""
    x0_bounds = sizes("x0_bound", given.x0_bound, states)
    if given.x0_bound is not None and (x0_bounds is None or x0_bounds.max() < 1e-30):
        raise InputError("plant.x0_bound must be at least 1e-30; give how large x0 may be")
    if given.x0 is None:
        if x0_bounds is None:
            x0_bounds = np.ones(states)
        alternating = [bound * (-1) ** i for i, bound in enumerate(x0_bounds.tolist())]
        return alternating, x0_bounds

    x0: list[float] = as_array("plant.x0", given.x0).ravel().tolist()
    if len(x0) != states:
        raise InputError(f"plant.x0 has {len(x0)} entries but the plant has {states} states")
    if peak(x0) > 1e30:
        raise InputError("plant.x0 must be at most 1e30; rescale the states")
    if x0_bounds is None:
        size = peak(x0) or 1.0
        x0_bounds = np.full(states, max(size, 1e-30))
    return x0, x0_bounds


def _check_own_plant(reference: str, given: PlantKeys) -> None:
    """Its class must load, and no key may ask for the simulation that it replaces."""
    find_plant(reference)
    require_storable(given.options or {}, "plant.options")
    if given.mismatch:
        raise InputError(
            "plant.mismatch changes the simulated A and B, and plant.model replaces that "
            "simulation; change the model's own plant.options instead"
        )
    if PastInputs(given).count:
        raise InputError(
            "plant.input_delay and plant.D add states to the simulation, and plant.model replaces "
            "that; write the past inputs into A, B and C, and into your class's state"
        )


def _model(given: PlantKeys, x0_bounds: Matrix) -> Model:
    states, inputs = given.B.shape
    outputs = len(given.C)
    past = PastInputs(given)

    w_bounds = past.padded(bounds("disturbance", given.disturbance, states))
    v_bounds = bounds("noise", given.noise, outputs)
    w_std, w_cov = gaussian_part(
        "disturbance", given.disturbance_std, given.disturbance_cov, states
    )
    v_std, v_cov = gaussian_part("noise", given.noise_std, given.noise_cov, outputs)

    errors = stated_errors(given.uncertainty, given.A, given.B)
    small_errors = stated_errors(_SMALL_SHARE, given.A, given.B)
    AB = per_step(given, given.A, given.B)
    return Model(
        A=np.array(AB[:, : past.states]),
        B=np.array(AB[:, past.states :]),
        C=past.output_matrix(),
        dt=given.dt,
        x0_bound=float(x0_bounds.max()),
        disturbance=float(w_bounds.max()),
        noise=float(v_bounds.max()),
        disturbance_std=past.padded(w_std),
        noise_std=v_std,
        uncertainty=errors_per_step(given, errors) if errors.any() else None,
        sensitivity=errors_per_step(given, small_errors) / _SMALL_SHARE,
        input_limit=sizes("input_limit", given.input_limit, inputs, least=1e-30),
        input_min=input_end("input_min", given.input_min, inputs),
        input_max=input_end("input_max", given.input_max, inputs),
        x0_bounds=_unless_all_equal(past.padded(x0_bounds)),
        disturbance_bounds=_unless_all_equal(w_bounds),
        noise_bounds=_unless_all_equal(v_bounds),
        disturbance_cov=past.padded(w_cov),
        noise_cov=v_cov,
    )


def _require_ordered_limits(model: Model) -> None:
    lowest, highest = input_ends(model)
    for i in range(model.inputs):
        if lowest[i] >= highest[i]:
            raise InputError(
                f"the lower limit of u{i + 1}, {lowest[i]:g}, is not below its upper limit, "
                f"{highest[i]:g}; check plant.input_min and plant.input_max"
            )


@lru_cache(maxsize=8)
def _require_stabilizable(model_as_json: bytes) -> None:
    """A sweep asks this of one plant again and again."""
    from ...theory.linear.plant import require_stabilizable

    require_stabilizable(from_json(model_as_json, Model))


def _unless_all_equal(values: Matrix) -> Matrix | None:
    return values if values.min() < values.max() else None


def _one_or_each(values: Matrix) -> float | list[float]:
    """As a scenario holds bounds: one number if they are all equal."""
    if values.min() == values.max():
        return float(values[0])
    return [float(value) for value in values]
