"""Designs the ellipsoid scheme: λ, μ, the tolerance, N and τ_max, and the witness."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from ..certificates.certificate import MOST_ROUNDING_GAIN, Certificate
from ..certificates.decay import spectral_radius
from ..certificates.ellipsoid import certify
from ..certificates.gaps import Filter
from ..certificates.witness import Witness, WitnessError
from ..errors import InputError
from ..model import Model
from ..schemes.base import Design, Levels, Wait
from ..settings import Fraction, NonNegative, Table, parse
from ..units import Units
from .balance import LOPSIDED, balanced_units, working_units
from .feedback import default_weight_notes, state_feedback
from .trials import LAMBDAS, Trials, as_table
from .witness import find_witness, holds_without_rounding

_MOST_SEARCHES = 3
_AMPLE_DUTY = 0.3
_OUTDATED = (
    "control.witness would hold in exact arithmetic, but not for the filter as it runs, so there "
    "is no certificate; to search for one that does, add --set control.witness=auto"
)


class _Settings(Struct):
    levels: Levels | None = None
    sigma: NonNegative = 0.05
    tau_max: Wait | None = None
    lambda_: Fraction | None = msgspec.field(default=None, name="lambda")
    mu: Fraction | None = None
    tolerance: NonNegative | None = None
    certified: bool = True
    K: Any = None
    Q: Any = None
    R: Any = None
    witness: Table | None = None


class _Certified(NamedTuple):
    loop: Filter
    witness: Witness
    certificate: Certificate


def design_ellipsoid(model: Model, given: Table) -> Design:
    settings = parse(given, _Settings, "control")
    K = state_feedback(model, settings.K, settings.Q, settings.R)
    growth = max(1.0, spectral_radius(model.A))
    if growth > 1e30 ** (1 / (settings.tau_max or 1)):
        remedy = "lower control.tau_max" if settings.tau_max else "use a shorter plant.dt"
        raise InputError(f"the plant grows beyond 1e30 between two samples; {remedy}")
    rest = {"sigma": settings.sigma, "tolerance": settings.tolerance, "K": K.tolist()}
    constants = {"zoom": 4 * growth * growth}
    trials = Trials(
        model, working_units(model), Design(rest, constants), settings.lambda_, settings.mu
    )

    found = None
    if settings.certified and settings.witness is not None:
        found = _check(trials, trials.tuned(settings.levels, settings.tau_max), settings.witness)
    elif settings.certified:
        found = _search(trials, trials.candidates(settings.levels, settings.tau_max))
    if found:
        loop = found.loop
    elif settings.certified and settings.witness is not None:
        loop = trials.tuned(settings.levels, settings.tau_max)
    else:
        first = next(trials.candidates(settings.levels, settings.tau_max), None)
        loop = first or trials.tuned(settings.levels, settings.tau_max)

    control = as_table(loop) | {"certified": found is not None} | rest
    if settings.tolerance is None:
        control["tolerance"] = trials.tolerance(loop)
    notes = default_weight_notes(model, settings.K, settings.Q)
    if found:
        control["witness"] = msgspec.to_builtins(found.witness)
    elif settings.certified:
        notes.append(_advice(trials, settings, loop) if settings.witness is None else _OUTDATED)
    return Design(control, constants, found.certificate if found else None, notes)


def _certified(trials: Trials, loop: Filter, witness: Witness) -> _Certified:
    rounding_gain = trials.rounding_gain(loop)
    if not rounding_gain <= MOST_ROUNDING_GAIN:
        raise InputError("the loop is so ill-conditioned that rounding errors could upset it")
    return _Certified(loop, witness, certify(loop, witness, rounding_gain))


def _check(trials: Trials, loop: Filter, table: Table) -> _Certified | None:
    """None for a witness that fails only by rounding, as a record of format 1 may hold."""
    witness = parse(table, Witness, "control.witness")
    try:
        return _certified(trials, loop, witness)
    except InputError as error:
        if isinstance(error, WitnessError) and holds_without_rounding(loop, witness):
            return None
        raise InputError(
            f"control.witness is rejected: {error}. If you changed the design, have a new one "
            "found (--set control.witness=auto)"
        ) from None


def _search(trials: Trials, loops: Iterator[Filter]) -> _Certified | None:
    """The first filter with an ample duty, or else the best of the first few."""
    certified = []
    for loop in islice(loops, _MOST_SEARCHES):
        smaller = [value for value in LAMBDAS if value < loop.lambda_ and not trials.lambda_]
        filters = [loop, *(replace(loop, lambda_=value) for value in smaller)]
        found = _certify_best(trials, filters, trials.units)
        if found is None and trials.units.are_the_users:
            balanced = balanced_units(trials.model)
            found = _certify_best(trials, filters, balanced) if balanced.spread > LOPSIDED else None
        if found is not None:
            certified.append(found)
            if found.certificate.max_duty >= _AMPLE_DUTY:
                break
    return max(certified, key=lambda entry: entry.certificate.max_duty, default=None)


def _certify_best(trials: Trials, filters: list[Filter], units: Units) -> _Certified | None:
    found = find_witness(filters, units)
    with suppress(InputError):
        return found and _certified(trials, *found)
    return None


def _advice(trials: Trials, settings: _Settings, loop: Filter) -> str:
    failure = f"no certificate was found at N = {loop.levels} and τ_max = {loop.tau_max}"
    if settings.levels or settings.tau_max or settings.lambda_ or settings.mu:
        free = replace(trials, lambda_=None, mu=None)
        easier = (other for other in free.candidates(None, None) if other.levels >= loop.levels)
        if found := _search(free, easier):
            working = ", ".join(f"control.{key} = {v}" for key, v in as_table(found.loop).items())
            return f"{failure}; there is one with {working}"
    return (
        f"{failure}, nor with others that were tried. Repeated or slow poles make that hard, above "
        "all in companion form; try a longer plant.dt, or modal coordinates"
    )
