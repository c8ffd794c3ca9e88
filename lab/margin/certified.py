"""The margin of a loop that is not linear: its certificate from below, and runs from above."""

import math
from bisect import bisect_left

import numpy as np

from ...base.errors import InputError
from ...theory.certificate import Certificate
from ...theory.linear.decay import spectral_radius
from ...theory.linear.model import Model
from ...theory.margins import mean_square
from ...theory.schemes.registry import BUILT_IN
from ...theory.work import WorkLimit
from ..experiment.experiment import Experiment, prepare
from ..scenario.scenario import Scenario
from .corners import Corner, worst_corner
from .findings import Findings, Side
from .linear import duty_limit
from .simulated import SimulatedSearch


def limit_under_mismatch(experiment: Experiment, plant: Model) -> float | None:
    """With bursts of any length, no scheme with this K bears a higher duty on a wrong model."""
    if experiment.scheme_name not in BUILT_IN or "K" not in experiment.design.control:
        return None
    if experiment.scheme_name in ("hold", "event"):
        return None  # their input is held, so A + BK is not their closed loop
    closed_loop = plant.A + plant.B @ np.array(experiment.design.control["K"])
    return duty_limit(spectral_radius(plant.A), spectral_radius(closed_loop))


def analyse_by_runs(
    designed: Scenario,
    experiment: Experiment,
    search: SimulatedSearch,
    window: int | None,
    effort: WorkLimit,
) -> Findings:
    model, certificate = experiment.plant.model, experiment.design.certificate
    found = Findings(
        search="a run that grew from round to round of the pattern until it was stopped"
    )
    corners, retry = [Corner(None, model)], max(1, experiment.timing.lag)
    if model.uncertainty is not None:

        def harm(plant: Model) -> float:
            limit = limit_under_mismatch(experiment, plant)
            return spectral_radius(plant.A) - (limit or 0.0)

        harms = harm, lambda plant: -spectral_radius(plant.A)
        worst = (
            worst_corner(experiment.plant, each, effort.part(0.1, "searching corners"))
            for each in harms
        )
        corners = [*worst, *corners]  # the model is one of the plants too
    if certificate and (model.uncertainty is None or certificate.covers_uncertainty):
        _add_certificate(found, certificate, retry)
        if experiment.scheme_name == "ellipsoid":
            longest = _longest_deadline(designed, experiment)
            found.deadline = Side(longest, "the scheme's certificate")
    elif certificate:
        found.notes.append("the certificate is for the exact model, so it proves nothing here")
    growth = max(spectral_radius(corner.model.A) for corner in corners) ** (
        experiment.timing.periods * retry
    )
    if growth > 1:
        found.breaking_probability = Side(growth**-2, "1/ρ(A)², which no scheme can pass")
    if _is_plain_kalman_filter(experiment):
        bound = mean_square.kalman_bound(model.A, model.C)
        found.probability = Side(bound, "the modified Riccati equation")
    for number, corner in enumerate(corners):
        searching = effort.part(1 if number + 1 == len(corners) else 0.7, "searching for attacks")
        found.breaks += search.breaks(corner, 0, window, searching)
    return found


def _longest_deadline(designed: Scenario, experiment: Experiment) -> int:
    """The ellipsoid's witness covers every wait up to τ_max, but rounding grows with a deadline."""

    def is_certified(deadline: int) -> bool:
        try:
            later = prepare(designed.set({"control.deadline": deadline}))
        except InputError:
            return False
        return later.design.certificate is not None

    own, tau_max = experiment.timing.lag, experiment.scheme.tau_max
    if own == tau_max or is_certified(tau_max):
        return tau_max
    return own + bisect_left(range(own + 1, tau_max), True, key=lambda d: not is_certified(d))


def _is_plain_kalman_filter(experiment: Experiment) -> bool:
    control, model = experiment.design.control, experiment.plant.model
    is_plain = experiment.scheme.tau_max == 1 and not (
        "levels" in control or control.get("integral")
    )
    return (
        experiment.scheme_name == "lqg"
        and is_plain
        and model.uncertainty is None
        and model.states <= 30
    )


def _add_certificate(found: Findings, certificate: Certificate, retry: int) -> None:
    """A loss lasts ``retry`` steps, and a delivery is in force for at least as many."""
    duty, longest, method = (
        certificate.max_duty,
        certificate.longest_burst,
        "the scheme's certificate",
    )
    by_duty = math.ceil(duty / (1 - duty)) - 1 if duty < 1 else None
    if longest is not None:
        found.burst = Side(min(longest // retry, longest if by_duty is None else by_duty), method)
        found.notes.append(
            f"the certificate covers bursts of up to {longest}, so it proves no share"
        )
    elif by_duty is None:
        found.bear_everything(method)
    else:
        found.burst, found.duty = Side(by_duty, method), Side(duty, method)
        decay, growth = certificate.omega_1 ** (2 * retry), certificate.omega_a ** (2 * retry)
        found.probability = Side((1 - decay) / (growth - decay), method)
