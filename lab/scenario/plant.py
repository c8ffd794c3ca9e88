"""A scenario's ``[plant]`` table, checked and made into a model."""

from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from ...base.arrays import Matrix, as_array, as_matrix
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
from .past_inputs import PastInputs
from .plant_files import read_plant
from .plant_formats import MAX_DIMENSION
from .schedules import checked_disturbance_schedule, checked_noise_schedule

_SMALL_SHARE = 0.01  # at which a mismatch's effect is still nearly in proportion to it
_HUGE = 1e30


class PlantDescription(NamedTuple):
    model: Model
    setup: PlantSetup
    keys: PlantKeys  # with nothing left out, and no file to read
    notes: list[str]


def describe_plant(table: Table, seed: int) -> PlantDescription:
    merged, notes = with_file(table)
    with errors_at(table.get("file")):
        given = parse(merged, PlantKeys, "plant")
        given = _with_matrices(given)
    x0, x0_bounds = _start(given, len(given.A))
    if given.model:
        find_plant(given.model)
        require_storable(given.options or {}, "plant.options")
    elif given.options:
        raise InputError("plant.options are for a plant.model, and none is given; remove them")
    if given.model and given.mismatch:
        raise InputError(
            "plant.mismatch changes the simulated A and B, and plant.model replaces that "
            "simulation; change the model's own plant.options instead"
        )
    if given.model and PastInputs(given).count:
        raise InputError(
            "plant.input_delay and plant.D add states to the simulation, and plant.model replaces "
            "that; write the past inputs into A, B and C, and into your class's state"
        )
    model = _model(given, x0_bounds)
    _require_stabilizable(to_json(model))
    filled = structs.replace(
        given,
        file=None,
        x0=x0,
        x0_bound=_in_short(x0_bounds),
        disturbance=_in_short(bounds("disturbance", given.disturbance, len(given.A))),
        noise=_in_short(noise_of(model).bounds),
        disturbance_schedule=checked_disturbance_schedule(given),
        noise_schedule=checked_noise_schedule(given),
    )
    return PlantDescription(model, setup_for(filled, seed), filled, notes)


def setup_for(keys: PlantKeys, seed: int) -> PlantSetup:
    """``keys`` have nothing left out. This is all of a plant that depends on the seed."""
    x0 = (
        PastInputs(keys).padded(keys.x0).tolist()
        if keys.D is not None or keys.input_delay
        else keys.x0
    )
    true_plant = None
    if keys.mismatch:
        true_plant = per_step(keys, *mismatched(keys.A, keys.B, keys.mismatch, seed))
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


def _in_short(each: Matrix) -> float | list[float]:
    return float(each[0]) if _if_uneven(each) is None else [*each.tolist()]


def _if_uneven(each: Matrix) -> Matrix | None:
    return each if each.min() < each.max() else None


@lru_cache(maxsize=8)
def _require_stabilizable(model: bytes) -> None:
    """A sweep asks this of one plant again and again."""
    from ...theory.linear.plant import require_stabilizable

    require_stabilizable(from_json(model, Model))


def _model(given: PlantKeys, x0_bounds: Matrix) -> Model:
    """What the scheme is told."""
    A, B, past = given.A, given.B, PastInputs(given)
    (n, m), p = B.shape, len(given.C)
    w, v = past.padded(bounds("disturbance", given.disturbance, n)), bounds("noise", given.noise, p)
    w_std, w_cov = gaussian_part("disturbance", given.disturbance_std, given.disturbance_cov, n)
    v_std, v_cov = gaussian_part("noise", given.noise_std, given.noise_cov, p)
    stated, step = stated_errors(given.uncertainty, A, B), per_step(given, A, B)
    model = Model(
        A=np.array(step[:, : past.states]),
        B=np.array(step[:, past.states :]),
        C=past.output_matrix(),
        dt=given.dt,
        x0_bound=float(x0_bounds.max()),
        disturbance=float(w.max()),
        noise=float(v.max()),
        disturbance_std=past.padded(w_std),
        noise_std=v_std,
        uncertainty=errors_per_step(given, stated) if stated.any() else None,
        sensitivity=errors_per_step(given, stated_errors(_SMALL_SHARE, A, B)) / _SMALL_SHARE,
        input_limit=sizes("input_limit", given.input_limit, m, least=1e-30),
        input_min=input_end("input_min", given.input_min, m),
        input_max=input_end("input_max", given.input_max, m),
        x0_bounds=_if_uneven(past.padded(x0_bounds)),
        disturbance_bounds=_if_uneven(w),
        noise_bounds=_if_uneven(v),
        disturbance_cov=past.padded(w_cov),
        noise_cov=v_cov,
    )
    lowest, highest = input_ends(model)
    for i in np.flatnonzero(lowest >= highest):
        raise InputError(
            f"the lower limit of u{i + 1}, {lowest[i]:g}, is not below its upper limit, "
            f"{highest[i]:g}; check plant.input_min and plant.input_max"
        )
    return model


def per_step(given: PlantKeys, A: Matrix, B: Matrix) -> Matrix:
    """[A B] for one step, of the plant that ``given`` describes but with these matrices."""
    from ...theory.linear.plant import discretize

    def over(seconds: float) -> Matrix:
        return np.hstack(discretize(A, B, seconds) if given.time == "continuous" else (A, B))

    A, B = _explicit(given, A, B)
    return PastInputs(given).dynamics(over)


def errors_per_step(given: PlantKeys, errors: Matrix) -> Matrix:
    """Bounds the error of each entry of that, if ``errors`` bound those of [A B] as given."""
    from ...theory.linear.plant import error_bounds

    def over(seconds: float) -> Matrix:
        found = errors
        if given.time == "continuous":
            found = error_bounds(*_explicit(given, given.A, given.B), errors, seconds)
        return np.minimum(np.nan_to_num(found, nan=_HUGE), _HUGE)

    if given.E is not None:
        errors = (1 + 1e-9) * np.abs(np.linalg.inv(given.E)) @ errors
    return np.abs(PastInputs(given).spread(over))


def _explicit(given: PlantKeys, A: Matrix, B: Matrix) -> tuple[Matrix, Matrix]:
    """With any E solved for."""
    if given.E is None:
        return A, B
    return np.linalg.solve(given.E, A).astype(float), np.linalg.solve(given.E, B).astype(float)


def with_file(table: Table) -> tuple[Table, list[str]]:
    """The table with what its ``file`` holds, and the notes on that file."""
    if not isinstance(table.get("file"), str):
        return table, []
    if twice := [key for key in "ABCDE" if key in table]:
        raise InputError(f"plant.{twice[0]} and plant.file are both given; keep one")
    return read_plant(Path(table["file"]), table)


def _with_matrices(given: PlantKeys) -> PlantKeys:
    """With A, B, C and any E as arrays of the right shapes."""
    A, B, C = (as_array(f"plant.{name}", getattr(given, name)) for name in "ABC")
    n = len(np.atleast_2d(A))
    m, p = _other_side(B, n), _other_side(C.T, n)
    if max(n, m, p) > MAX_DIMENSION:
        raise InputError(f"a plant may have at most {MAX_DIMENSION} states, inputs and outputs")
    A = as_matrix("plant.A", A, (n, n), "states × states")
    B = as_matrix("plant.B", B, (n, m), "states × inputs")
    C = as_matrix("plant.C", C, (p, n), "outputs × states")
    D = None
    if not _is_empty(given.D) and as_array("plant.D", given.D).any():
        D = as_matrix("plant.D", given.D, (p, m), "outputs × inputs")
    if not C.any():
        raise InputError("plant.C is all zero, so there is nothing to measure; check it")
    E = None if _is_empty(given.E) else _descriptor(given.E, n)
    return structs.replace(given, A=A, B=B, C=C, D=D, E=E)


def _descriptor(value: Any, states: int) -> Matrix:
    E = as_matrix("plant.E", value, (states, states), "states × states")
    # Whether E is singular must not depend on the units of the states or of the equations.
    even = E / np.abs(E).max(axis=1, keepdims=True, initial=1e-300)
    even = even / np.abs(even).max(axis=0, initial=1e-300)
    if not np.linalg.cond(even) < 1e12:
        raise InputError(
            "plant.E is singular, so E ẋ = A x + B u has algebraic constraints; eliminate them, "
            "in MATLAB with ss(sys, 'explicit')"
        )
    return E


def _other_side(B: Matrix, states: int) -> int:
    """The inputs that B was meant to have, be it flat or transposed."""
    if B.ndim < 2:
        return B.size if states == 1 else 1
    rows, columns = B.shape
    return int(rows if columns == states != rows else columns)


def _is_empty(value: Any) -> bool:
    return value.size == 0 if isinstance(value, np.ndarray) else value in (None, [])


def _start(given: PlantKeys, states: int) -> tuple[list[float], Matrix]:
    """x₀, and the bound on each of its entries."""
    stated = sizes("x0_bound", given.x0_bound, states)
    if given.x0_bound is not None and (stated is None or stated.max() < 1e-30):
        raise InputError("plant.x0_bound must be at least 1e-30; give how large x0 may be")
    if given.x0 is None:
        each = np.ones(states) if stated is None else stated
        return [bound * (-1) ** i for i, bound in enumerate(each.tolist())], each
    flat = as_array("plant.x0", given.x0).ravel()
    if len(flat) != states:
        raise InputError(f"plant.x0 has {len(flat)} entries but the plant has {states} states")
    x0: list[float] = flat.tolist()
    if peak(x0) > 1e30:
        raise InputError("plant.x0 must be at most 1e30; rescale the states")
    return x0, np.full(states, max(peak(x0) or 1.0, 1e-30)) if stated is None else stated
