"""Designs the ellipsoid scheme: λ, μ, the tolerance, N and τ_max, and the witness."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from msgspec import structs

from ...base.errors import InputError
from ...base.settings import Table, as_table, parse
from ..certificate import MOST_ROUNDING_GAIN, Certificate
from ..linear.balance import LOPSIDED, balanced_units, working_units
from ..linear.decay import spectral_radius
from ..linear.feedback import default_weight_notes, state_feedback
from ..linear.model import Model
from ..linear.units import Units
from ..scheme import Design
from .certificate import certify
from .gaps import Filter
from .keys import Keys
from .search import find_witness, holds_without_rounding
from .trials import LAMBDAS, Trials, with_filter
from .witness import Witness, WitnessError

_MOST_SEARCHES = 3
_AMPLE_DUTY = 0.3
_OUTDATED = (
    "control.witness would hold in exact arithmetic, but not for the filter as it runs, so there "
    "is no certificate; to search for one that does, add --set control.witness=auto"
)


class _Certified(NamedTuple):
    loop: Filter
    witness: Witness
    certificate: Certificate


def design(model: Model, keys: Keys) -> Design:
    K = state_feedback(model, keys.K, keys.Q, keys.R)
    growth = max(1.0, spectral_radius(model.A))
    if growth > 1e30 ** (1 / (keys.tau_max or 1)):
        remedy = "lower control.tau_max" if keys.tau_max else "use a shorter plant.dt"
        raise InputError(f"the plant grows beyond 1e30 between two samples; {remedy}")
    constants = {"zoom": 4 * growth * growth}
    with_K = structs.replace(keys, K=K, Q=None, R=None, witness=None)
    trials = Trials(model, working_units(model), with_K, constants)

    found = None
    if keys.certified and keys.witness is not None:
        found = _check(trials, trials.tuned(keys.levels, keys.tau_max), keys.witness)
    elif keys.certified:
        found = _search(trials, trials.candidates(keys.levels, keys.tau_max))
    if found:
        loop = found.loop
    elif keys.certified and keys.witness is not None:
        loop = trials.tuned(keys.levels, keys.tau_max)
    else:
        first = next(trials.candidates(keys.levels, keys.tau_max), None)
        loop = first or trials.tuned(keys.levels, keys.tau_max)

    filled = structs.replace(
        with_filter(with_K, loop),
        certified=found is not None,
        tolerance=trials.tolerance(loop) if keys.tolerance is None else keys.tolerance,
        witness=as_table(found.witness) if found else None,
    )
    notes = default_weight_notes(model, keys.K, keys.Q)
    if keys.certified and not found:
        notes.append(_advice(trials, keys, loop) if keys.witness is None else _OUTDATED)
    return Design(as_table(filled), constants, found.certificate if found else None, notes)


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
        smaller = [value for value in LAMBDAS if value < loop.lambda_ and not trials.keys.lambda_]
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


def _advice(trials: Trials, keys: Keys, loop: Filter) -> str:
    failure = f"no certificate was found at N = {loop.levels} and τ_max = {loop.tau_max}"
    if keys.levels or keys.tau_max or keys.lambda_ or keys.mu:
        free = replace(trials, keys=structs.replace(trials.keys, lambda_=None, mu=None))
        easier = (other for other in free.candidates(None, None) if other.levels >= loop.levels)
        if found := _search(free, easier):
            other = found.loop
            return (
                f"{failure}; there is one with control.levels = {other.levels}, control.tau_max = "
                f"{other.tau_max}, control.lambda = {other.lambda_}, control.mu = {other.mu}"
            )
    return (
        f"{failure}, nor with others that were tried. Repeated or slow poles make that hard, above "
        "all in companion form; try a longer plant.dt, or modal coordinates"
    )
