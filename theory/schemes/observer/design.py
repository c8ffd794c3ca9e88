"""The part of the design that the standard and the deadbeat scheme share."""

import math
from collections.abc import Callable
from typing import Any

from msgspec import structs

from ....base.arrays import Matrix, as_matrix
from ....base.errors import InputError
from ....base.settings import as_table
from ...certificate import Certificate
from ...linear.arithmetic import norm
from ...linear.balance import LOPSIDED, balanced_units, shrinking_units
from ...linear.decay import overshoot, spectral_radius
from ...linear.model import Model
from ...linear.units import Units, as_scale
from ...scheme import MAX_LEVELS, Design
from ..keys import redesign
from .certificate import alpha_of, omega_1
from .keys import ObserverKeys
from .sampling import Sampling, choose_sampling
from .search import Objective, Observer, ObserverSearch

_UNCERTIFIED = "or set control.certified = false to run without a certificate"
# Other units are tried if their scales differ by more than this, and the user's bear less than
# ample odds of a loss.
_ALIKE, _AMPLE_LOSSES = 4, 100


def in_best_units(
    model: Model, keys: ObserverKeys, given_gain: Any, design_in: Callable[[Units], Design]
) -> Design:
    """The range is one number for all states, so its certificate depends on their units.

    The user's own are kept, which gives the paper's formulas as they stand, unless they fail or
    others bear far more losses.
    """
    if keys.scale is not None:
        return design_in(Units(as_scale(model, keys.scale)).as_norm())
    balanced, shrinking = balanced_units(model), shrinking_units(model.A)
    others = [units.as_norm() for units in (shrinking,) if units and units.spread > 1]
    others += [balanced.as_norm()] if balanced.spread > _ALIKE else []
    if balanced.spread > LOPSIDED:  # a factor of two matters, so round the scales either way
        roundings = (Units(balanced.unrounded * shift).as_norm() for shift in (0.79, 1.26))
        others = list({units.scale.tobytes(): units for units in [*others, *roundings]}.values())
    fully_given = given_gain is not None and keys.gamma is not None
    best: Design | None = None
    failure = InputError()
    for units in [Units.of_user(model), *others]:
        try:
            design = design_in(units)
        except InputError as error:
            failure = error  # the last one is not due to the units
            continue
        # Units that are nearly the user's own must earn the departure from the paper's norm.
        far_more = 2 if units.spread > LOPSIDED else 20
        if best is None or _losses_per_delivery(design) > far_more * _losses_per_delivery(best):
            best = design
        if fully_given or _losses_per_delivery(best) > _AMPLE_LOSSES:
            break
    if best is None:
        raise failure
    return best


def _losses_per_delivery(design: Design) -> float:
    """Lost steps for each measured one, at the certified duty."""
    duty = design.certificate.max_duty if design.certificate else 0.0
    return duty / (1 - duty + 1e-12)


class ObserverProblem:
    """The observer to be designed: L itself, or the M in L = A M, for the A of one step.

    It is given and returned in the user's units, and sought in ``units``.
    """

    def __init__(
        self,
        A: Matrix,
        C: Matrix,
        units: Units,
        keys: ObserverKeys,
        gain_name: str,
        given_gain: Any,
        even_levels: bool = False,
    ) -> None:
        self.A, self.C, self.units = units.square(A), units.columns(C), units
        self.keys, self.even_levels = keys, even_levels
        self.gain_name, self.given_gain = gain_name, given_gain

    def solve(self) -> Design:
        """The keys with the observer and the sampling filled in, and no certificate yet."""
        given, C = self.keys, self.C
        if given.certified and given.sigma and given.levels and given.sigma < 1 / given.levels:
            raise InputError(
                f"control.sigma = {given.sigma:g} is below 1/N = {1 / given.levels:.6g}; raise it, "
                f"raise control.levels to {math.ceil(1 / given.sigma)} or more, {_UNCERTIFIED}"
            )
        gain, gamma, sampling = self._checked_gain(), given.gamma, None
        if gain is None or gamma is None:
            observer, sampling = self._search(gain)
            gain, gamma = observer.gain, observer.gamma
        Gamma = self._overshoot(gain, gamma)
        alpha = alpha_of(Gamma, norm(self._lift(gain)), norm(C), gamma)
        sampling = sampling or self._sampling(alpha)
        if given.certified:
            self._check(sampling, alpha)
        filled = structs.replace(
            given,
            levels=sampling.levels,
            sigma=sampling.sigma,
            tau_max=sampling.tau_max,
            gamma=gamma,
            scale=None if self.units.are_the_users else self.units.scale,
            **{self.gain_name: self.units.inverse().rows(gain)},
        )
        notes = []
        if sampling.tau_max == 1 and given.tau_max is None:
            notes.append("no σ that was found is both certified and large enough to skip a sample")
        if self.given_gain is None and norm(gain) * norm(C) < 1e-9:
            notes.append(
                f"{self.gain_name} is 0: the plant is stable, and no gain that was found improves "
                "this certificate, so the samples go unused; the ellipsoid scheme does use them"
            )
        return Design(as_table(filled), {"Gamma": Gamma}, notes=notes)

    def _lift(self, gain: Matrix) -> Matrix:
        return self.A @ gain if self.gain_name == "M" else gain

    def _checked_gain(self) -> Matrix | None:
        if self.given_gain is None:
            return None
        key, C, gamma = f"control.{self.gain_name}", self.C, self.keys.gamma
        gain = as_matrix(key, self.given_gain, (len(self.A), len(C)), "states × outputs")
        gain = self.units.rows(gain)
        radius = spectral_radius(self.A - self._lift(gain) @ C)
        error_matrix = "A − LC" if self.gain_name == "L" else "A(I − MC)"
        if radius >= 1:
            problem = f"{key}: {error_matrix} is unstable (spectral radius {radius:.6g})"
            if spectral_radius(self.A + self._lift(gain) @ C) < 1:
                raise InputError(f"{problem}; it works with the opposite sign, so negate it")
            raise InputError(problem, redesign(key))
        if gamma is not None and gamma <= radius:
            raise InputError(
                f"control.gamma = {gamma:g} must exceed {radius:.6g}, the spectral radius of "
                f"{error_matrix}",
                redesign("control.gamma"),
            )
        return gain

    def _search(self, gain: Matrix | None) -> tuple[Observer, Sampling]:
        """First the least α, which says what σ can be afforded; then the best duty at that σ."""
        C, norm_C = self.C, norm(self.C)
        search = ObserverSearch(self.A, C, self.gain_name == "M", gain, self.keys.gamma)
        if not search.known:
            raise self._too_slow()
        least = search.best(
            lambda Gamma, norm_L, gamma: math.log1p(alpha_of(Gamma, norm_L, norm_C, gamma))
        )
        alpha = alpha_of(least.Gamma, least.norm_L, norm_C, least.gamma)
        sampling = self._sampling(alpha)
        if alpha * sampling.sigma >= 1:
            return least, sampling
        return search.best(self._duty_objective(sampling)), sampling

    def _duty_objective(self, sampling: Sampling) -> Objective:
        norm_A, norm_C = norm(self.A), norm(self.C)

        def objective(Gamma: float, norm_L: float, gamma: float) -> float:
            alpha_sigma = alpha_of(Gamma, norm_L, norm_C, gamma) * sampling.sigma
            decay = -math.log(omega_1(gamma, min(alpha_sigma, 1), sampling.tau_max) + 1e-300)
            if alpha_sigma >= 1 or decay <= 0:
                return math.inf
            # log(1/duty − 1), with a nudge towards fast decay where a loss costs nothing.
            return math.log((math.log(max(1.0, Gamma * norm_A)) + 1e-3) / decay)

        return objective

    def _sampling(self, alpha: float) -> Sampling:
        given = self.keys
        return choose_sampling(
            self.A, self.C, alpha, self.even_levels, given.levels, given.sigma, given.tau_max
        )

    def _overshoot(self, gain: Matrix, gamma: float) -> float:
        Gamma = overshoot(self.A, self._lift(gain), self.C, gamma)
        if Gamma is None:
            raise self._too_slow()
        return Gamma

    def _too_slow(self) -> InputError:
        if self.keys.gamma is not None:
            return InputError(
                f"control.gamma = {self.keys.gamma:.9g} is too close to the observer's "
                "spectral radius for Γ to be computed in full; raise it, or leave it out"
            )
        subject = "every observer found" if self.given_gain is None else f"control.{self.gain_name}"
        return InputError(
            f"under {subject}, the error swings too far or decays too slowly to be bounded; "
            "try a longer plant.dt, or use the ellipsoid scheme"
        )

    def _check(self, sampling: Sampling, alpha: float) -> None:
        levels, sigma, _ = sampling
        given = self.keys
        if alpha >= MAX_LEVELS or (given.sigma is None and given.levels is None):
            if alpha * sigma < 1 <= sigma * levels * (1 + 1e-12):
                return
            raise InputError(
                f"a certificate needs N > α = {alpha:.3g}, at or beyond the limit of 2^40 levels; "
                f"try a longer plant.dt, use the ellipsoid scheme, {_UNCERTIFIED}"
            )
        if sigma < 1 / levels:
            raise InputError(f"control.sigma = {sigma:g} is below 1/N; raise it, {_UNCERTIFIED}")
        if alpha * sigma < 1:
            return
        smallest = math.floor(alpha) + 1
        smallest += self.even_levels and smallest % 2
        if given.levels and (levels < smallest or given.sigma is None):
            raise InputError(
                f"control.levels = {levels} leaves no σ in [1/N, 1/α), as α = {alpha:.6g}; the "
                f"smallest N that works is {smallest}, with σ = 1/N. Raise it, {_UNCERTIFIED}"
            )
        lowest = f"{1 / levels:.6g}" if given.levels else "1/N"
        raise InputError(
            f"control.sigma = {sigma:g} is outside [1/N, 1/α) = [{lowest}, {1 / alpha:.6g}); "
            f"lower it, {_UNCERTIFIED}"
        )


def with_certificate(design: Design, certify: Callable[[], Certificate | None]) -> Design:
    if not design.control["certified"]:
        return design
    certificate = certify()
    if certificate is None:
        raise InputError(
            "the loop is too ill-conditioned: rounding errors use up its margin of stability; "
            f"try a longer plant.dt, use the ellipsoid scheme, {_UNCERTIFIED}"
        )
    return structs.replace(design, certificate=certificate)
