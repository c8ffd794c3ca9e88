"""The part of the design that the standard and the deadbeat scheme share."""

import math
from dataclasses import dataclass
from typing import Any

from msgspec import Struct

from ..arithmetic import Matrix, norm
from ..certificates import held
from ..certificates.certificate import Certificate
from ..certificates.decay import overshoot, spectral_radius
from ..errors import InputError
from ..model import Model
from ..schemes.base import MAX_LEVELS, Design, Levels, Wait
from ..schemes.held import HeldScheme
from ..settings import Fraction, Positive, Table, as_matrix
from .observer import Objective, Observer, ObserverSearch
from .sampling import Sampling, choose_sampling

_UNCERTIFIED = "or set control.certified = false to run without a certificate"


class HeldSettings(Struct):
    levels: Levels | None = None
    sigma: Positive | None = None
    tau_max: Wait | None = None
    gamma: Fraction | None = None
    certified: bool = True
    K: Any = None


@dataclass(frozen=True)
class HeldProblem:
    """The observer to be designed: L itself, or the M in L = A M, for the A of one step."""

    model: Model
    A: Matrix
    settings: HeldSettings
    gain_name: str
    given_gain: Any
    even_levels: bool = False

    def solve(self, rest: Table) -> Design:
        """The design so far, with no certificate yet; ``rest`` is the scheme's own part."""
        given, C = self.settings, self.model.C
        if given.certified and given.sigma and given.levels and given.sigma < 1 / given.levels:
            raise InputError(
                f"control.sigma = {given.sigma:g} is below 1/N = {1 / given.levels:.6g}; raise it, "
                f"raise control.levels to {math.ceil(1 / given.sigma)} or more, {_UNCERTIFIED}"
            )
        gain, gamma = self._checked_gain(), given.gamma
        if gain is None or gamma is None:
            observer, sampling = self._search(gain)
            gain, gamma = observer.gain, observer.gamma
            Gamma = self._overshoot(gain, gamma)
        else:
            Gamma = self._overshoot(gain, gamma)
            sampling = self._sampling(held.alpha(Gamma, norm(self._lift(gain)), norm(C), gamma))
        if given.certified:
            self._check(sampling, held.alpha(Gamma, norm(self._lift(gain)), norm(C), gamma))
        control = sampling._asdict() | {"gamma": gamma, "certified": given.certified}
        notes = []
        if sampling.tau_max == 1 and given.tau_max is None:
            notes.append("no σ that was found is both certified and large enough to skip a sample")
        if self.given_gain is None and norm(gain) * norm(C) < 1e-9:
            notes.append(
                f"{self.gain_name} is 0: the plant is stable, and no gain that was found improves "
                "this certificate, so the samples go unused; the ellipsoid scheme does use them"
            )
        return Design(
            control | rest | {self.gain_name: gain.tolist()}, {"Gamma": Gamma}, notes=notes
        )

    def _lift(self, gain: Matrix) -> Matrix:
        return self.A @ gain if self.gain_name == "M" else gain

    def _checked_gain(self) -> Matrix | None:
        if self.given_gain is None:
            return None
        key, C, gamma = f"control.{self.gain_name}", self.model.C, self.settings.gamma
        gain = as_matrix(key, self.given_gain, (len(self.A), len(C)), "states × outputs")
        radius = spectral_radius(self.A - self._lift(gain) @ C)
        error_matrix = "A − LC" if self.gain_name == "L" else "A(I − MC)"
        if radius >= 1:
            flipped = spectral_radius(self.A + self._lift(gain) @ C) < 1
            remedy = (
                "it works with the opposite sign, so negate it"
                if flipped
                else f"correct it, or have it designed (--set {key}=auto)"
            )
            raise InputError(
                f"{key}: {error_matrix} is unstable (spectral radius {radius:.6g}); {remedy}"
            )
        if gamma is not None and gamma <= radius:
            raise InputError(
                f"control.gamma = {gamma:g} must exceed {radius:.6g}, the spectral radius of "
                f"{error_matrix}; raise it, or have it designed (--set control.gamma=auto)"
            )
        return gain

    def _search(self, gain: Matrix | None) -> tuple[Observer, Sampling]:
        """First the least α, which says what σ can be afforded; then the best duty at that σ."""
        C, norm_C = self.model.C, norm(self.model.C)
        search = ObserverSearch(self.A, C, self.gain_name == "M", gain, self.settings.gamma)
        if not search.known:
            raise InputError(
                "no observer was found whose error decays fast enough to bound; "
                "leave control.gamma out, try a longer plant.dt, or use the ellipsoid scheme"
            )
        least = search.best(
            lambda Gamma, norm_L, gamma: math.log1p(held.alpha(Gamma, norm_L, norm_C, gamma))
        )
        alpha = held.alpha(least.Gamma, least.norm_L, norm_C, least.gamma)
        sampling = self._sampling(alpha)
        if alpha * sampling.sigma >= 1:
            return least, sampling
        return search.best(self._weakness(sampling)), sampling

    def _weakness(self, sampling: Sampling) -> Objective:
        norm_A, norm_C = norm(self.A), norm(self.model.C)

        def weakness(Gamma: float, norm_L: float, gamma: float) -> float:
            alpha_sigma = held.alpha(Gamma, norm_L, norm_C, gamma) * sampling.sigma
            decay = -math.log(held.omega_1(gamma, min(alpha_sigma, 1), sampling.tau_max) + 1e-300)
            if alpha_sigma >= 1 or decay <= 0:
                return math.inf
            # log(1/duty − 1), with a nudge towards fast decay where a loss costs nothing.
            return math.log((math.log(max(1.0, Gamma * norm_A)) + 1e-3) / decay)

        return weakness

    def _sampling(self, alpha: float) -> Sampling:
        given = self.settings
        return choose_sampling(
            self.A, self.model.C, alpha, self.even_levels, given.levels, given.sigma, given.tau_max
        )

    def _overshoot(self, gain: Matrix, gamma: float) -> float:
        Gamma = overshoot(self.A, self._lift(gain), self.model.C, gamma)
        if Gamma is None:
            raise InputError(
                f"control.gamma = {gamma:.9g} is too close to the observer's spectral radius for "
                "Γ to be computed in full; raise it, or leave it out"
            )
        return Gamma

    def _check(self, sampling: Sampling, alpha: float) -> None:
        levels, sigma, _ = sampling
        if alpha >= MAX_LEVELS:
            raise InputError(
                f"a certificate needs N > α = {alpha:.3g}, beyond the limit of 2^40 levels; "
                f"rescale the states, use the ellipsoid scheme, {_UNCERTIFIED}"
            )
        if sigma < 1 / levels:
            raise InputError(f"control.sigma = {sigma:g} is below 1/N; raise it, {_UNCERTIFIED}")
        if alpha * sigma < 1:
            return
        smallest = math.floor(alpha) + 1
        smallest += self.even_levels and smallest % 2
        if levels < smallest and self.settings.levels:
            raise InputError(
                f"control.levels = {levels} leaves no σ in [1/N, 1/α), as α = {alpha:.6g}; the "
                f"smallest N that works is {smallest}, with σ = 1/N. Raise it, {_UNCERTIFIED}"
            )
        lowest = f"{1 / levels:.6g}" if self.settings.levels else "1/N"
        raise InputError(
            f"control.sigma = {sigma:g} is outside [1/N, 1/α) = [{lowest}, {1 / alpha:.6g}); "
            f"lower it, {_UNCERTIFIED}"
        )


def with_certificate(
    design: Design, scheme: HeldScheme, estimate_gain: float, state_gains: tuple[float, float]
) -> Design:
    certificate: Certificate | None = None
    if design.control["certified"]:
        certificate = held.certify(scheme, estimate_gain, state_gains)
        if certificate is None:
            raise InputError(
                "the loop is too ill-conditioned: rounding errors use up its margin of stability; "
                f"rescale the states, lower control.sigma, try a longer plant.dt, {_UNCERTIFIED}"
            )
    return Design(design.control, design.constants, certificate, design.notes)
