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
from ...theory.linear.model import Model
from .deviations import mismatched, sizes, stated_errors
from .keys import PlantKeys
from .plant_files import read_plant
from .plant_formats import MAX_DIMENSION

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
    A = given.A
    x0, x0_bound = _start(given, len(A))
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
    model = _model(given, x0_bound)
    _require_stabilizable(to_json(model))
    filled = structs.replace(given, file=None, x0=x0, x0_bound=x0_bound)
    return PlantDescription(model, setup_for(filled, seed), filled, notes)


def setup_for(keys: PlantKeys, seed: int) -> PlantSetup:
    """``keys`` have nothing left out. This is all of a plant that depends on the seed."""
    true_plant = None
    if keys.mismatch:
        true_plant = np.hstack(_per_step(keys, *mismatched(keys.A, keys.B, keys.mismatch, seed)))
    return PlantSetup(keys.x0, seed, keys.randomness, keys.model, keys.options or {}, true_plant)


@lru_cache(maxsize=8)
def _require_stabilizable(model: bytes) -> None:
    """A sweep asks this of one plant again and again."""
    from ...theory.linear.plant import require_stabilizable

    require_stabilizable(from_json(model, Model))


def _model(given: PlantKeys, x0_bound: float) -> Model:
    """What the scheme is told."""
    from ...theory.linear.plant import error_bounds

    A, B, C = given.A, given.B, given.C

    def per_step(errors: Matrix) -> Matrix:
        if given.E is not None:
            errors = (1 + 1e-9) * np.abs(np.linalg.inv(given.E)) @ errors
        if given.time == "continuous":
            errors = error_bounds(*_explicit(given, A, B), errors, given.dt)
        return np.minimum(np.nan_to_num(errors, nan=_HUGE), _HUGE)

    stated = stated_errors(given.uncertainty, A, B)
    return Model(
        *_per_step(given, A, B),
        C,
        given.dt,
        x0_bound,
        given.disturbance,
        given.noise,
        disturbance_std=sizes("disturbance_std", given.disturbance_std, len(A)),
        noise_std=sizes("noise_std", given.noise_std, len(C)),
        uncertainty=per_step(stated) if stated.any() else None,
        sensitivity=per_step(stated_errors(_SMALL_SHARE, A, B)) / _SMALL_SHARE,
        input_limit=sizes("input_limit", given.input_limit, B.shape[1], least=1e-30),
    )


def _per_step(given: PlantKeys, A: Matrix, B: Matrix) -> tuple[Matrix, Matrix]:
    from ...theory.linear.plant import discretize

    A, B = _explicit(given, A, B)
    return discretize(A, B, given.dt) if given.time == "continuous" else (A, B)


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
    if not _is_empty(given.D) and as_array("plant.D", given.D).any():
        raise InputError(
            "plant.D is not zero, and the schemes assume y = C x; have the sensor subtract D u and "
            "remove D, or add the inputs to the state"
        )
    if not C.any():
        raise InputError("plant.C is all zero, so there is nothing to measure; check it")
    E = None if _is_empty(given.E) else _descriptor(given.E, n)
    return structs.replace(given, A=A, B=B, C=C, D=None, E=E)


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


def _start(given: PlantKeys, states: int) -> tuple[list[float], float]:
    if given.x0 is None:
        bound = given.x0_bound or 1.0
        return [bound * (-1) ** i for i in range(states)], bound
    flat = as_array("plant.x0", given.x0).ravel()
    if len(flat) != states:
        raise InputError(f"plant.x0 has {len(flat)} entries but the plant has {states} states")
    x0: list[float] = flat.tolist()
    if peak(x0) > 1e30:
        raise InputError("plant.x0 must be at most 1e30; rescale the states")
    return x0, given.x0_bound or max(peak(x0) or 1.0, 1e-30)
