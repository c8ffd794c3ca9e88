"""Designs the ellipsoid scheme: λ, μ, the tolerance, N and τ_max, and the witness."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from msgspec import structs

from ....base.errors import InputError
from ....base.settings import Table, as_table, parse
from ...certificate import MOST_ROUNDING_GAIN, Certificate
from ...linear.balance import LOPSIDED, balanced_units, visible_scale, working_units
from ...linear.decay import spectral_radius
from ...linear.feedback import state_feedback, weight_notes
from ...linear.integral import design_load
from ...linear.model import Model, with_likely_bounds, without_limits
from ...linear.setpoints import find_targets, tracked_outputs
from ...linear.units import Units, as_scale
from ...scheme import Design
from ..keys import redesign
from .certificate import certify, doubled
from .gaps import FilterParameters
from .keys import Keys
from .search import find_witness, holds_without_rounding
from .trials import LAMBDAS, Trials, with_filter
from .witness import EllipsoidWitness, WitnessError

_MOST_SEARCHES = 3  # each for one pair of N and τ_max
_AMPLE_DUTY = 0.3  # a search that certifies this much is the last
_OUTDATED = (
    "control.witness would hold in exact arithmetic, but not for the filter as it runs, so there "
    "is no certificate; to search for one that does, set control.witness to auto"
)


class _Certified(NamedTuple):
    parameters: FilterParameters
    witness: EllipsoidWitness
    certificate: Certificate


def design(model: Model, keys: Keys) -> Design:
    growth = max(1.0, spectral_radius(model.A))
    if growth > 1e30 ** (1 / (keys.tau_max or 1)):
        remedy = "lower control.tau_max" if keys.tau_max else "use a shorter plant.dt"
        raise InputError(f"the plant grows beyond 1e30 between two samples; {remedy}")
    notes = weight_notes(model, keys.K, keys.Q, keys.R)
    targets = find_targets(model, keys.setpoints, keys.tracked)
    usual_estimator = "kalman" if model.noisy else "set"
    with_defaults = structs.replace(
        keys,
        K=state_feedback(model, keys.K, keys.Q, keys.R),
        witness=None,
        integral=None,
        adapt=keys.adapt is not False,
        estimator=keys.estimator or usual_estimator,
        scale=_scale(model, keys.scale),
    )
    # Filters are tried, and certified, on the exact model with bounded noise.
    plain = structs.replace(without_limits(with_likely_bounds(model)), uncertainty=None)
    trials = Trials(
        plain, working_units(model), with_defaults, {"zoom": 4 * growth * growth}, targets
    )
    found = None
    if keys.integral:
        with_defaults = _with_integral(model, keys, with_defaults, notes)
    if model.uncertainty is not None:
        parameters = _for_uncertainty(trials, model, notes)
    elif model.gaussian or not with_defaults.certified:
        parameters = trials.first(keys.levels, keys.tau_max)
    elif keys.witness is not None:
        parameters = trials.tuned(keys.levels, keys.tau_max)
        found = _check(trials, parameters, keys.witness)
        if found is None:
            notes.append(_OUTDATED)
    else:
        found = _search(trials, trials.candidates(keys.levels, keys.tau_max))
        parameters = found.parameters if found else trials.first(keys.levels, keys.tau_max)
        if found is None:
            notes.append(_advice(trials, keys, parameters))
    filled = structs.replace(
        with_filter(with_defaults, parameters),
        certified=found is not None,
        tolerance=trials.tolerance(parameters),
        witness=as_table(found.witness) if found else None,
    )
    certificate = found.certificate if found else None
    return Design(as_table(filled), trials.constants, certificate, notes, targets)


def _with_integral(model: Model, given: Keys, keys: Keys, notes: list[str]) -> Keys:
    """Return the keys with a load to estimate, and add a note that it costs the certificate."""
    if given.estimator == "set":
        raise InputError(
            "control.integral is part of the Kalman filter", redesign("control.estimator")
        )
    if keys.certified and not model.gaussian:
        notes.append(
            "with control.integral there is no certificate, as the estimate may leave the set; "
            "error_bound stays a guarantee wherever it was one"
        )
    tracked = tracked_outputs(model, keys.tracked)
    load = design_load(model, keys.K, tracked, keys.load)
    return structs.replace(keys, estimator="kalman", certified=False, integral=True, load=load)


def _scale(model: Model, given: Any) -> list[float]:
    if given is None:
        return [float(f"{size:.3g}") for size in visible_scale(model)]
    scale: list[float] = as_scale(model, given).tolist()
    return scale


def _for_uncertainty(trials: Trials, model: Model, notes: list[str]) -> FilterParameters:
    """Return the filter with the fewest bits whose set still shrinks under the uncertainty."""
    levels = trials.keys.levels
    tau_max = trials.keys.tau_max
    for parameters in trials.candidates(levels, tau_max):
        if trials.shrinks_despite(model.uncertainty, parameters):
            return parameters
    notes.append(
        "under plant.uncertainty the set grows even if every step is sampled, so the run will "
        "diverge; state less, or leave it out and have the mismatch learnt"
    )
    return trials.first(levels, tau_max)


def _certified(
    trials: Trials, parameters: FilterParameters, witness: EllipsoidWitness
) -> _Certified:
    """Return the filter with its certificate. Raise an InputError if the witness earns none."""
    rounding_gain = trials.rounding_gain(parameters)
    if not rounding_gain <= MOST_ROUNDING_GAIN:
        raise InputError("the loop is so ill-conditioned that rounding errors could upset it")
    tolerance = trials.tolerance(parameters) if parameters.model.noisy else 0.0
    certificate = certify(parameters, witness, rounding_gain, trials.targets, tolerance)
    if trials.keys.estimator == "kalman":
        certificate = doubled(certificate)
    return _Certified(parameters, witness, certificate)


def _check(trials: Trials, parameters: FilterParameters, table: Table) -> _Certified | None:
    """Return the certificate of a stored witness, or refuse that.

    Return None for a witness that fails only by rounding, as one in a record of format 1 may.
    """
    witness = parse(table, EllipsoidWitness, "control.witness")
    try:
        return _certified(trials, parameters, witness)
    except InputError as error:
        if isinstance(error, WitnessError) and holds_without_rounding(parameters, witness):
            return None
        raise InputError(
            f"control.witness is rejected: {error}. If you changed the design, it needs a new one",
            redesign("control.witness"),
        ) from None


def _search(trials: Trials, candidates: Iterator[FilterParameters]) -> _Certified | None:
    """Return the first candidate with an ample duty, or else the best of the first few; or None."""
    certified = []
    for candidate in islice(candidates, _MOST_SEARCHES):
        found = _certify_in_any_units(trials, candidate)
        if found is None:
            continue
        certified.append(found)
        if found.certificate.max_duty >= _AMPLE_DUTY:
            break
    return max(certified, key=lambda entry: entry.certificate.max_duty, default=None)


def _certify_in_any_units(trials: Trials, candidate: FilterParameters) -> _Certified | None:
    """Return a certificate for this filter or one with a smaller λ; None if none is found."""
    filters = [candidate]
    if not trials.keys.lambda_:
        filters += [
            replace(candidate, lambda_=less) for less in LAMBDAS if less < candidate.lambda_
        ]
    found = _certify_best(trials, filters, trials.units)
    if found is not None or not trials.units.are_the_users:
        return found
    balanced = balanced_units(trials.model)
    return _certify_best(trials, filters, balanced) if balanced.spread > LOPSIDED else None


def _certify_best(
    trials: Trials, filters: list[FilterParameters], units: Units
) -> _Certified | None:
    proposal = find_witness(filters, units)
    if proposal is None:
        return None
    try:
        return _certified(trials, proposal.parameters, proposal.witness)
    except InputError:  # the checker rejects it
        return None


def _advice(trials: Trials, keys: Keys, parameters: FilterParameters) -> str:
    """Return a note that no certificate was found, with settings that have one if any are known."""
    failure = (
        f"no certificate was found at N = {parameters.levels} and τ_max = {parameters.tau_max}"
    )
    if keys.deadline:  # so a shorter τ_max is no remedy
        return f"{failure}; raise control.levels, or shorten control.deadline"
    if keys.levels or keys.tau_max or keys.lambda_ or keys.mu:
        free = replace(trials, keys=structs.replace(trials.keys, lambda_=None, mu=None))
        easier = (
            other for other in free.candidates(None, None) if other.levels >= parameters.levels
        )
        found = _search(free, easier)
        if found is not None:
            other = found.parameters
            return (
                f"{failure}; there is one with control.levels = {other.levels}, control.tau_max = "
                f"{other.tau_max}, control.lambda = {other.lambda_}, control.mu = {other.mu}"
            )
    return (
        f"{failure}, nor with others that were tried. Repeated or slow poles make that hard, above "
        "all in companion form; try a longer plant.dt, or modal coordinates"
    )
