"""Searches for the ellipsoid scheme's witness. ``witness.py`` checks what it finds.

A rough search with each filter and each ω_a picks the most promising pair, and a long search
refines that one. ``shapes.py`` has the steps of both. Their numbers of rounds are fixed, so the
result does not depend on the machine's speed.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Final, NamedTuple, TypeVar

import numpy as np
from msgspec import structs
from scipy.linalg import solve_discrete_lyapunov

from ....base.arrays import Matrix
from ...linear.decay import spectral_radius
from ...linear.units import Units
from .gaps import FilterParameters, inverse, spectral_norm
from .joins import join, join_tightly
from .shapes import Shapes, ShapeSearch, scaled_powers
from .witness import EllipsoidWitness, WitnessError, class_of, factors, tail_start

# How far log ω_a lies above the plant's own growth. Repeated eigenvalues need the larger ones.
_EXTRA_GROWTHS: Final = (3e-4, 2e-3, 1e-2, 4e-2, 0.15)
_ROUGH_CLASSES: Final = 5

T = TypeVar("T")


class _Breadth(NamedTuple):
    """How much a search tries."""

    filters: int
    extra_growths: tuple[float, ...]
    rough_rounds: int
    classes: int
    tight_rounds: int


_FULL: Final = _Breadth(4, _EXTRA_GROWTHS, rough_rounds=20, classes=14, tight_rounds=20)
_NARROW: Final = _Breadth(2, _EXTRA_GROWTHS[:3], rough_rounds=10, classes=5, tight_rounds=8)
_MOST_STATES_IN_FULL: Final = 10


class Proposal(NamedTuple):
    """A filter with a witness that is not yet checked."""

    parameters: FilterParameters
    witness: EllipsoidWitness


def find_witness(filters: list[FilterParameters], units: Units) -> Proposal | None:
    """Return the best of these filters with its witness, or None. The search works in ``units``."""
    model = filters[0].model
    K = filters[0].K
    in_units = [replace(each, model=units.model(model), K=units.columns(K)) for each in filters]
    found = _from_any_start(in_units)
    if found is None:
        return None
    scale = units.as_norm().scale
    P = np.array(found.witness.P) * np.outer(scale, scale)
    return Proposal(
        replace(found.parameters, model=model, K=K), structs.replace(found.witness, P=P.tolist())
    )


def holds_without_rounding(parameters: FilterParameters, witness: EllipsoidWitness) -> bool:
    """Return whether the witness would do in exact arithmetic. This certifies nothing."""
    W = factors(witness, parameters.model.states)
    whiten = inverse(W)
    horizon = witness.horizon
    highest = horizon + tail_start(parameters, witness.gaps)
    powers, log_scales = scaled_powers(parameters.model.A, highest)
    log_omega_1 = np.log(witness.omega_1)
    log_omega_a = np.log(witness.omega_a)
    log_growth = np.log(spectral_norm(whiten @ powers[horizon] @ W).max()) + log_scales[horizon]
    if not log_growth <= horizon * log_omega_a:  # equation 11
        return False
    batches = np.array_split(np.arange(1, len(powers)), len(powers) // 256 + 1)
    for k in batches:
        images, _ = parameters.correct(powers[k, None] @ W)
        whitened = whiten[class_of(k, witness.gaps), None] @ images
        ratios = np.log(spectral_norm(whitened).max(axis=1)) + log_scales[k]
        if not (ratios <= parameters.log_target(k, log_omega_1, log_omega_a)).all():  # equation 10
            return False
    return True


def _or_none(search: Callable[[], T | None]) -> T | None:
    """Return what a search finds; None if it runs into sets that overflow or collapse."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return search()
    except (np.linalg.LinAlgError, WitnessError):
        return None


def _from_any_start(filters: list[FilterParameters]) -> Proposal | None:
    """Search from a ball or, failing that, from a shape that the plant itself keeps.

    A ball leads to the better rates. But in a large or badly scaled plant it is too far from
    any shape that contracts, and slow modes leave room only for the least λ, which comes last.
    """
    A = filters[0].model.A
    breadth = _FULL if len(A) <= _MOST_STATES_IN_FULL else _NARROW
    from_ball = _or_none(lambda: _from_start(filters[: breadth.filters], np.eye(len(A)), breadth))
    if from_ball is not None:
        return from_ball
    return _or_none(lambda: _from_start(filters[-breadth.filters :], _invariant_shape(A), breadth))


def _invariant_shape(A: Matrix) -> Matrix:
    """Return a factor of a P with A P Aᵀ ≺ r²P, for an r just above the spectral radius."""
    radius = max(spectral_radius(A) + _EXTRA_GROWTHS[0], 0.5)
    P = solve_discrete_lyapunov(A / radius, np.eye(len(A)))
    return np.array(np.linalg.cholesky((P + P.T) / 2), dtype=float)


def _from_start(
    filters: list[FilterParameters], start: Matrix, breadth: _Breadth
) -> Proposal | None:
    """Return the most promising filter with its witness; None if its sets do not contract."""
    parameters, extra_growth = _most_promising(filters, start, breadth)
    search = ShapeSearch(parameters, breadth.classes)
    shapes = _refined(search, search.begin(start, extra_growth), 40, breadth.tight_rounds)
    careful = ShapeSearch(parameters, breadth.classes, with_rounding=True)
    if shapes.merit > 0 and careful.rated(shapes.W, shapes.log_omega_a).merit < 0.98 * shapes.merit:
        # These sets are so thin that rounding matters, so let them adapt to it.
        shapes = _refined(careful, shapes, 30, 8)

    witness = search.witness(shapes.W, max(shapes.log_omega_a, search.least_log_omega_a(shapes.W)))
    if witness is None:
        return None
    if spectral_radius(parameters.model.A) < 1:
        # A stable plant may bear any attack, with ω_a = 1. That is worth a slightly slower decay.
        without_growth = _or_none(lambda: search.witness(shapes.W, 0.0))
        if without_growth is not None and without_growth.omega_1 <= witness.omega_1**0.8:
            witness = without_growth
    return Proposal(parameters, witness)


def _most_promising(
    filters: list[FilterParameters], start: Matrix, breadth: _Breadth
) -> tuple[FilterParameters, float]:
    """Return the filter and the extra growth that do best in a rough search."""
    pairs = []
    merits = []
    for parameters in filters:
        search = ShapeSearch(parameters, _ROUGH_CLASSES)
        for extra_growth in breadth.extra_growths:
            shapes = search.improve(search.begin(start, extra_growth), breadth.rough_rounds, join)
            pairs.append((parameters, extra_growth))
            merits.append(shapes.merit)
    return pairs[merits.index(max(merits))]


def _refined(search: ShapeSearch, shapes: Shapes, rounds: int, tight_rounds: int) -> Shapes:
    """Return the shapes after rounds of loose joins and then of tight ones, if those help."""
    loose = search.improve(shapes, rounds, join)
    tight = search.improve(loose, tight_rounds, join_tightly)
    return search.thicken(tight if tight.merit > loose.merit else loose)
