"""Builds the rules of the paper's schemes from a design."""

from abc import abstractmethod
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ....base.arrays import Matrix
from ...linear.arithmetic import norm, powers, product
from ...linear.maps import LinearMap
from ...linear.model import Model, with_likely_bounds
from ...linear.units import Units
from ...scheme import Design
from ..kernel_scheme import KernelScheme
from ..keys import designed
from .keys import ObserverKeys
from .rules import Horizons, ObserverRules, ObserverState


class ErrorDynamics(NamedTuple):
    """While q is held, e⁺ = (A − LC) e − L (q − C x) + w for e = x − x̂, in the scheme's units."""

    A: Matrix
    L: Matrix
    disturbance: float  # bounds ‖w‖, apart from rounding,
    rounding: float  # which adds this much for each unit of ‖x̂‖ + Eˣ
    rounding_per_sample: float  # and this much for each unit of ‖q‖


def units_of(model: Model, keys: ObserverKeys) -> Units:
    return Units.of_user(model) if keys.scale is None else Units(keys.scale)


class ObserverScheme(KernelScheme[ObserverState]):
    """Its attributes are the very numbers that the rules use, for the certificate to check."""

    uses_arrays = False

    def __init__(self, model: Model, design: Design, error: ErrorDynamics) -> None:
        super().__init__(model, design)
        keys = msgspec.convert(design.control, ObserverKeys)
        self.error, self.units = error, units_of(model, keys)
        self.C = self.units.columns(model.C)
        self.sigma, self.gamma = designed(keys.sigma), designed(keys.gamma)
        self.Gamma = design.constants["Gamma"]
        self.norm_C, self.norm_L = norm(self.C), norm(error.L)
        # Rounding counts as disturbance; the part that grows with Eˣ is folded into the rates.
        self._rounding_per_estimate = self.Gamma * error.rounding
        self.decay = self.gamma + self._rounding_per_estimate
        self.growth = max(1.0, self.Gamma * norm(error.A)) + self._rounding_per_estimate

    @abstractmethod
    def motion(self) -> Matrix:
        """One step of (z, c, q), where z = c = x̂ at the sample and z follows x − A^τ e."""

    def rules_with(self, kind: type[ObserverRules[Any]], gains: object) -> Any:
        model = self.model
        return kind(
            gains=gains,
            output=LinearMap(model.C),
            horizons=self._horizons(),
            scales=[] if self.units.are_the_users else self.units.scale.tolist(),
            levels=self.levels,
            tau_max=self.tau_max,
            sigma=self.sigma,
            Gamma=self.Gamma,
            norm_C=self.norm_C,
            norm_L=self.norm_L,
            decay=self.decay,
            growth=self.growth,
            rounding_per_estimate=self._rounding_per_estimate,
            rounding_per_sample=self.error.rounding_per_sample,
            w=model.padded(self.error.disturbance),
            v=model.padded(with_likely_bounds(model).noise),
            v_rounding=model.rounding * self.norm_C,
        )

    def start(self) -> ObserverState:
        origin, no_sample = [0.0] * self.model.states, [0.0] * self.model.outputs
        bound = self.Gamma * self.model.x0_bound * self.units.spread
        return ObserverState(origin, 0.0, bound, no_sample, 0.0, 0.0)

    def _horizons(self) -> Horizons:
        n, p, C = self.model.states, self.model.outputs, self.C
        start = np.vstack([np.eye(n, n + p), np.eye(n + p)])
        rounding = self.error.rounding + self.error.rounding_per_sample * self.norm_C
        spreads, shifts, disturbance_gains, rounding_growth = [], [], [], []
        motion, moved, gain, magnitude = self.motion(), start, 0.0, 0.0
        to_users = self.units.inverse()
        with np.errstate(all="ignore"):  # a far horizon may overflow; it is then never chosen
            for power in powers(self.error.A, self.tau_max - 1):
                shift = product(C, moved[:n] - start[:n])
                spreads.append(norm(product(C, power - np.eye(n))))
                shifts.append(np.hstack([to_users.columns(shift[:, :n]), shift[:, n:]]))
                disturbance_gains.append(gain)
                rounding_growth.append(magnitude * rounding)
                gain += norm(product(C, power))
                magnitude += norm(moved) * max(1.0, self.norm_C) + norm(power)
                moved = product(motion, moved)
        return Horizons(spreads, LinearMap(np.vstack(shifts)), disturbance_gains, rounding_growth)
