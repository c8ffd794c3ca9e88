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
from ...linear.decay import overshoot, spectral_radius
from ...linear.units import Units
from ...scheme import MAX_LEVELS, Design
from ..keys import redesign
from .certificate import alpha_of, omega_1
from .keys import ObserverKeys
from .sampling import Sampling, choose_sampling
from .search import Objective, Observer, ObserverSearch

_UNCERTIFIED = "or set control.certified = false to run without a certificate"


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
        self.A = units.square(A)
        self.C = units.columns(C)
        self.units = units
        self.keys = keys
        self.gain_name = gain_name
        self.given_gain = given_gain
        self.even_levels = even_levels

    def solve(self) -> Design:
        """Return the design with the observer and the sampling filled in, and no certificate."""
        given = self.keys
        if given.certified:
            self._require_sigma_above_a_cell()
        gain = self._checked_gain()
        gamma = given.gamma
        sampling = None
        if gain is None or gamma is None:
            observer, sampling = self._search(gain)
            gain = observer.gain
            gamma = observer.gamma
        Gamma = self._overshoot(gain, gamma)
        alpha = alpha_of(Gamma, norm(self._as_L(gain)), norm(self.C), gamma)
        if sampling is None:
            sampling = self._sampling(alpha)
        if given.certified:
            self._require_certifiable(sampling, alpha)
        filled = structs.replace(
            given,
            levels=sampling.levels,
            sigma=sampling.sigma,
            tau_max=sampling.tau_max,
            gamma=gamma,
            scale=None if self.units.are_the_users else self.units.scale,
            **{self.gain_name: self.units.inverse().rows(gain)},
        )
        return Design(as_table(filled), {"Gamma": Gamma}, notes=self._notes(gain, sampling))

    def _notes(self, gain: Matrix, sampling: Sampling) -> list[str]:
        notes = []
        if sampling.tau_max == 1 and self.keys.tau_max is None:
            notes.append("no σ that was found is both certified and large enough to skip a sample")
        if self.given_gain is None and norm(gain) * norm(self.C) < 1e-9:
            notes.append(
                f"{self.gain_name} is 0: the plant is stable, and no gain that was found improves "
                "this certificate, so the samples go unused; the ellipsoid scheme does use them"
            )
        return notes

    def _require_sigma_above_a_cell(self) -> None:
        """Refuse a given σ below 1/N at once, before any search."""
        sigma = self.keys.sigma
        levels = self.keys.levels
        if sigma and levels and sigma < 1 / levels:
            raise InputError(
                f"control.sigma = {sigma:g} is below 1/N = {1 / levels:.6g}; raise it, "
                f"raise control.levels to {math.ceil(1 / sigma)} or more, {_UNCERTIFIED}"
            )

    def _as_L(self, gain: Matrix) -> Matrix:
        return self.A @ gain if self.gain_name == "M" else gain

    def _checked_gain(self) -> Matrix | None:
        """Return the user's gain in ``units``, or None. Refuse one whose error does not decay."""
        if self.given_gain is None:
            return None
        key = f"control.{self.gain_name}"
        C = self.C
        gamma = self.keys.gamma
        gain = as_matrix(key, self.given_gain, (len(self.A), len(C)), "states × outputs")
        gain = self.units.rows(gain)
        radius = spectral_radius(self.A - self._as_L(gain) @ C)
        error_matrix = "A − LC" if self.gain_name == "L" else "A(I − MC)"
        if radius >= 1:
            problem = f"{key}: {error_matrix} is unstable (spectral radius {radius:.6g})"
            if spectral_radius(self.A + self._as_L(gain) @ C) < 1:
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
        """Return the observer with the highest duty, and its sampling.

        A first search finds the least α, which says what σ can be afforded. A second one finds the
        highest duty at that σ.
        """
        norm_C = norm(self.C)
        search = ObserverSearch(self.A, self.C, self.gain_name == "M", gain, self.keys.gamma)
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
        """Return an objective that falls as the certified duty rises."""
        norm_A = norm(self.A)
        norm_C = norm(self.C)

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
        Gamma = overshoot(self.A, self._as_L(gain), self.C, gamma)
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

    def _require_certifiable(self, sampling: Sampling, alpha: float) -> None:
        """Raise an error that names the key to change, unless 1/N ≤ σ < 1/α."""
        levels, sigma, _ = sampling
        given = self.keys
        user_chose_neither = given.sigma is None and given.levels is None
        if alpha >= MAX_LEVELS or user_chose_neither:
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
        if self.even_levels and smallest % 2 == 1:
            smallest += 1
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
    """Return the design with its certificate, if the user wants one. Refuse it if it has none."""
    if not design.control["certified"]:
        return design
    certificate = certify()
    if certificate is None:
        raise InputError(
            "the loop is too ill-conditioned: rounding errors use up its margin of stability; "
            f"try a longer plant.dt, use the ellipsoid scheme, {_UNCERTIFIED}"
        )
    return structs.replace(design, certificate=certificate)
