"""The keys of ``[plant]`` that say how the world differs from the model."""

from typing import Any

import numpy as np
from msgspec import Struct

from ...base.arrays import Matrix, as_array, as_matrix, as_square_matrix
from ...base.errors import InputError
from ...base.settings import is_number, parse
from ...nodes.plants.noise import Stream, random_signs, seeded_bits
from .keys import PlantKeys


class _EntryBounds(Struct):
    A: Any = 0.0
    B: Any = 0.0


def sizes(key: str, value: Any, count: int, least: float = 0.0) -> Matrix | None:
    """A number for all entries, or one for each. None if it is left out, or all zero."""
    if value is None:
        return None
    array = as_array(f"plant.{key}", value).ravel()
    is_in_range = least <= array.min() and array.max() <= 1e30
    if len(array) not in (1, count) or not is_in_range:
        kind = "positive" if least else "zero or positive"
        raise InputError(f"plant.{key} must be one number or {count}, each {kind} and at most 1e30")
    return np.resize(array, count) if array.any() else None


def bounds(key: str, value: Any, count: int) -> Matrix:
    """As ``sizes``, with zeros in place of None."""
    found = sizes(key, value, count)
    return np.zeros(count) if found is None else found


def gaussian_part(key: str, std: Any, cov: Any, size: int) -> tuple[Matrix | None, Matrix | None]:
    """The deviations of ``disturbance`` or ``noise``, and any covariance that they come from."""
    if cov is None:
        return sizes(f"{key}_std", std, size), None
    if std is not None:
        raise InputError(f"plant.{key}_std and plant.{key}_cov are both given; keep one")
    name = f"plant.{key}_cov"
    covariance = as_square_matrix(name, cov, size)
    if not covariance.any():
        return None, None
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    _require_covariance(name, covariance, deviations)
    return deviations, (covariance + covariance.T) / 2


def _require_covariance(name: str, matrix: Matrix, deviations: Matrix) -> None:
    """It is judged as correlations, so that the entries' units do not matter."""
    units = np.where(deviations > 0, deviations, deviations.max() or 1.0)
    correlations = matrix / np.outer(units, units)
    if not np.allclose(correlations, correlations.T, rtol=0, atol=1e-9):
        raise InputError(f"{name} is not symmetric, so it is no covariance; check its entries")
    if np.linalg.eigvalsh(correlations).min() < -1e-9 or deviations.max() > 1e30:
        raise InputError(
            f"{name} has the eigenvalue {np.linalg.eigvalsh(matrix).min():.3g}, and those of a "
            "covariance lie between 0 and 1e60; check its entries, and give all their digits"
        )


def input_end(key: str, value: Any, inputs: int) -> Matrix | None:
    """``input_min`` or ``input_max``, for each input. None if it is left out."""
    if value is None:
        return None
    array = as_array(f"plant.{key}", value).ravel()
    if len(array) not in (1, inputs):
        raise InputError(f"plant.{key} must be one number or {inputs}, one for each input")
    return np.resize(array, inputs)


def stated_errors(uncertainty: Any, A: Matrix, B: Matrix) -> Matrix:
    """How far each entry of [A B], as the user gave them, is said to be off at most."""
    if isinstance(uncertainty, dict):
        errors = _entries("plant.uncertainty", uncertainty, A, B)
        if (errors < 0).any():
            raise InputError(
                "plant.uncertainty has a negative entry; give how far each entry may be off"
            )
        return errors
    share = 0.0 if uncertainty is None else uncertainty
    if not (is_number(share) and 0 <= share <= 1):
        raise InputError(
            "plant.uncertainty must be a share from 0 to 1, such as 0.05 for 5 %, or a table of "
            "bounds on each entry's error: {A = [[…]], B = [[…]]}"
        )
    return share * np.abs(np.hstack([A, B]))


def covers_mismatch(keys: PlantKeys) -> bool:
    """Whether the simulated plant is within what the controller was told."""
    A, B = np.array(keys.A), np.array(keys.B)
    if isinstance(keys.mismatch, dict):
        true_errors = np.abs(_entries("plant.mismatch", keys.mismatch, A, B))
    else:
        true_errors = stated_errors(keys.mismatch, A, B)
    allowed = stated_errors(keys.uncertainty, A, B) * (1 + 1e-12)
    return bool((true_errors <= allowed).all())


def mismatched(A: Matrix, B: Matrix, mismatch: Any, seed: int) -> tuple[Matrix, Matrix]:
    """A and B with every entry off by ± a share, or by what a table says."""
    AB = np.hstack([A, B])
    if isinstance(mismatch, dict):
        AB = AB + _entries("plant.mismatch", mismatch, A, B)
    else:
        signs = random_signs(seeded_bits(seed, Stream.MISMATCH), AB.shape)
        AB = AB * (1 + mismatch * signs)
    return AB[:, : len(A)], AB[:, len(A) :]


def _entries(key: str, table: Any, A: Matrix, B: Matrix) -> Matrix:
    """[A B] of a table with a matrix, or one number, for each."""
    given = parse(table, _EntryBounds, key)
    blocks = []
    for name, value, like in (("A", given.A, A), ("B", given.B, B)):
        rows, columns = like.shape
        array = as_array(f"{key}.{name}", value)
        if array.ndim == 0:
            array = np.full((rows, columns), array)
        blocks.append(as_matrix(f"{key}.{name}", array, (rows, columns), f"as plant.{name}"))
    return np.hstack(blocks)


def is_gaussian(keys: PlantKeys) -> bool:
    parts = keys.noise_std, keys.disturbance_std, keys.noise_cov, keys.disturbance_cov
    return any(part is not None and np.any(part) for part in parts)
