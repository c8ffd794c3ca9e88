"""Builds the rules of the paper's schemes from a design."""

from abc import abstractmethod
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from ....base.arrays import Matrix
from ...linear.arithmetic import norm, powers, product
from ...linear.maps import LinearMap
from ...linear.model import Model, with_likely_bounds
from ...linear.units import Units
from ...scheme import Design, State
from ..kernel_scheme import KernelScheme
from ..keys import designed
from .keys import ObserverKeys
from .rules import Horizons, ObserverRules, ObserverState

SchemeRules = TypeVar("SchemeRules", bound=ObserverRules[Any])


class ErrorDynamics(NamedTuple):
    """While q is held, e⁺ = (A − LC) e − L (q − C x) + w for e = x − x̂, in the scheme's units."""

    A: Matrix
    L: Matrix
    disturbance: float  # bounds ‖w‖, apart from rounding,
    rounding: float  # which adds this much for each unit of ‖x̂‖ + Eˣ
    rounding_per_sample: float  # and this much for each unit of ‖q‖


def units_of(model: Model, keys: ObserverKeys) -> Units:
    return Units.of_user(model) if keys.scale is None else Units(keys.scale)


class ObserverScheme(KernelScheme[State]):
    """Its attributes are the very numbers that the rules use, for the certificate to check."""

    uses_arrays = False

    def __init__(self, model: Model, design: Design, error: ErrorDynamics) -> None:
        super().__init__(model, design)
        keys = msgspec.convert(design.control, ObserverKeys)
        self.error = error
        self.units = units_of(model, keys)
        self.C = self.units.columns(model.C)
        self.sigma = designed(keys.sigma)
        self.gamma = designed(keys.gamma)
        self.Gamma = design.constants["Gamma"]
        self.norm_C = norm(self.C)
        self.norm_L = norm(error.L)
        # Rounding counts as disturbance; the part that grows with Eˣ is folded into the rates.
        self._rounding_per_estimate = self.Gamma * error.rounding
        self.decay = self.gamma + self._rounding_per_estimate
        self.growth = max(1.0, self.Gamma * norm(error.A)) + self._rounding_per_estimate

    @abstractmethod
    def motion(self) -> Matrix:
        """Return the matrix of one step of (z, x̂, q), while the sample q is held.

        z is the path that x would take if the estimate had been exact at the sample.
        """

    def rules_with(self, kind: type[SchemeRules], gains: object) -> SchemeRules:
        """Return rules of this kind, with the gains that are the scheme's own."""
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

    def first_state(self) -> ObserverState:
        return ObserverState(
            estimate=[0.0] * self.model.states,
            size=0.0,
            bound=self.Gamma * self.model.x0_bound * self.units.spread,
            q=[0.0] * self.model.outputs,
            width=0.0,
            inflow=0.0,
        )

    def _horizons(self) -> Horizons:
        """Return the parts of the trigger's g(τ) that do not depend on the run."""
        n = self.model.states
        p = self.model.outputs
        C = self.C
        motion = self.motion()
        to_users = self.units.inverse()
        rounding = self.error.rounding + self.error.rounding_per_sample * self.norm_C
        spreads = []
        estimate_maps = []
        disturbance_gains = []
        rounding_growth = []
        # These two take (x̂, q) at the sample to (z, x̂, q): at once, and τ steps later.
        at_sample = np.vstack([np.eye(n, n + p), np.eye(n + p)])
        moved = at_sample
        disturbance_gain = 0.0
        magnitude = 0.0
        with np.errstate(all="ignore"):  # a far horizon may overflow; it is then never chosen
            for power in powers(self.error.A, self.tau_max - 1):
                shift = product(C, moved[:n] - at_sample[:n])
                spreads.append(norm(product(C, power - np.eye(n))))
                estimate_maps.append(np.hstack([to_users.columns(shift[:, :n]), shift[:, n:]]))
                disturbance_gains.append(disturbance_gain)
                rounding_growth.append(magnitude * rounding)
                disturbance_gain += norm(product(C, power))
                magnitude += norm(moved) * max(1.0, self.norm_C) + norm(power)
                moved = product(motion, moved)
        stacked = LinearMap(np.vstack(estimate_maps))
        return Horizons(spreads, stacked, disturbance_gains, rounding_growth)
