"""The keys of ``[plant]`` that say how the world differs from the model."""

from typing import Any

import numpy as np
from msgspec import Struct

from ...base.arrays import Matrix, as_array, as_matrix
from ...base.errors import InputError
from ...base.settings import is_number, parse
from ...nodes.plants.noise import Stream, seeded_bits, uniform_draws
from ...theory.certificate import Certificate
from .keys import PlantKeys
from .schedules import schedules_beyond_bounds


class _EntryBounds(Struct):
    A: Any = 0.0
    B: Any = 0.0


def sizes(key: str, value: Any, count: int, least: float = 0.0) -> Matrix | None:
    """A number for all entries, or one for each. None if it is left out, or all zero."""
    if value is None:
        return None
    array = as_array(f"plant.{key}", value).ravel()
    if len(array) not in (1, count) or not (least <= array.min() and array.max() <= 1e30):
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
    given = as_array(name, cov)
    if given.size == 1 or given.shape == (size,):
        given = np.eye(size) * given.ravel()
    given = as_matrix(name, given, (size, size), "or a number, or its diagonal")
    deviations = np.sqrt(np.abs(given.diagonal()))
    units = np.where(deviations > 0, deviations, deviations.max() or 1.0)
    correlations = given / np.outer(units, units)
    if not np.allclose(correlations, correlations.T, rtol=0, atol=1e-9):
        raise InputError(f"{name} is not symmetric, so it is no covariance; check its entries")
    if np.linalg.eigvalsh(correlations).min() < -1e-9 or deviations.max() > 1e30:
        raise InputError(
            f"{name} has the eigenvalue {np.linalg.eigvalsh(given).min():.3g}, and those of a "
            "covariance lie between 0 and 1e60; check its entries, and give all their digits"
        )
    return (deviations, (given + given.T) / 2) if given.any() else (None, None)


def input_end(key: str, value: Any, inputs: int) -> Matrix | None:
    if value is None:
        return None
    if len(array := as_array(f"plant.{key}", value).ravel()) not in (1, inputs):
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
    elif uncertainty is None or (is_number(uncertainty) and 0 <= uncertainty <= 1):
        errors = (uncertainty or 0.0) * np.abs(np.hstack([A, B]))
    else:
        raise InputError(
            "plant.uncertainty must be a share from 0 to 1, such as 0.05 for 5 %, or a table of "
            "bounds on each entry's error: {A = [[…]], B = [[…]]}"
        )
    return errors


def covers_mismatch(keys: PlantKeys) -> bool:
    """Whether the simulated plant is within what the controller was told."""
    A, B = np.array(keys.A), np.array(keys.B)
    if isinstance(keys.mismatch, dict):
        true = np.abs(_entries("plant.mismatch", keys.mismatch, A, B))
    else:
        true = stated_errors(keys.mismatch, A, B)
    return bool((true <= stated_errors(keys.uncertainty, A, B) * (1 + 1e-12)).all())


def _signs(matrix: Matrix, seed: int) -> Matrix:
    return np.where(uniform_draws(seeded_bits(seed, Stream.MISMATCH), matrix.shape) < 0, -1.0, 1.0)


def mismatched(A: Matrix, B: Matrix, mismatch: Any, seed: int) -> tuple[Matrix, Matrix]:
    """With every entry off by ± a share, or by what a table says."""
    both = np.hstack([A, B])
    if isinstance(mismatch, dict):
        off = both + _entries("plant.mismatch", mismatch, A, B)
    else:
        off = both * (1 + mismatch * _signs(both, seed))
    return off[:, : len(A)], off[:, len(A) :]


def _entries(key: str, table: Any, A: Matrix, B: Matrix) -> Matrix:
    """[A B] of a table with a matrix, or one number, for each."""
    given, parts = parse(table, _EntryBounds, key), []
    for name, like in (("A", A), ("B", B)):
        array = as_array(f"{key}.{name}", getattr(given, name))
        array = np.full(like.shape, array) if array.ndim == 0 else array
        parts.append(
            as_matrix(f"{key}.{name}", array, (len(like), len(like.T)), f"as plant.{name}")
        )
    return np.hstack(parts)


def is_gaussian(keys: PlantKeys) -> bool:
    parts = keys.noise_std, keys.disturbance_std, keys.noise_cov, keys.disturbance_cov
    return any(part is not None and np.any(part) for part in parts)


def beyond_certificates(keys: PlantKeys, certificate: Certificate | None) -> list[str]:
    """What this certificate does not cover of this plant."""
    covers_box = certificate is not None and certificate.covers_uncertainty
    findings = [
        (
            keys.mismatch and not (covers_box and covers_mismatch(keys)),
            "the plant is not its model (plant.mismatch), and no certificate covers that but the "
            "robust scheme's, within plant.uncertainty",
        ),
        (is_gaussian(keys), "Gaussian noise has no bound, and no certificate covers it"),
    ]
    return [text for is_so, text in findings if is_so] + schedules_beyond_bounds(keys)
