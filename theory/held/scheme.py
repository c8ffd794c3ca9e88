"""Builds the rules of the paper's schemes from a design, and lets the nodes run them.

A node interprets them: a step is so little work that a call into machine code costs as much.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, cast

import msgspec
import numpy as np

from ...base.arrays import Matrix, Vector
from ..keys import designed
from ..linear.arithmetic import norm, powers, product
from ..linear.maps import LinearMap, LinearMaps
from ..linear.model import Model, with_likely_bounds
from ..linear.units import Units
from ..scheme import Design, RunningScheme
from .keys import HeldKeys
from .rules import Held, HeldRules, Horizons


class ErrorDynamics(NamedTuple):
    """While q is held, e⁺ = (A − LC) e − L (q − C x) + w for e = x − x̂, in the scheme's units."""

    A: Matrix
    L: Matrix
    disturbance: float  # bounds ‖w‖, apart from rounding,
    rounding: float  # which adds this much for each unit of ‖x̂‖ + Eˣ
    leak: float  # and this much for each unit of ‖q‖


def units_of(model: Model, keys: HeldKeys) -> Units:
    return Units.of_user(model) if keys.scale is None else Units(keys.scale)


class HeldScheme(RunningScheme[Held]):
    """Its attributes are the very numbers that the rules use, for the certificate to check."""

    def __init__(self, model: Model, design: Design, error: ErrorDynamics) -> None:
        super().__init__(model, design)
        keys = msgspec.convert(design.control, HeldKeys)
        self.error, self.units = error, units_of(model, keys)
        self.C = self.units.columns(model.C)
        self.sigma, self.gamma = designed(keys.sigma), designed(keys.gamma)
        self.Gamma = design.constants["Gamma"]
        self.norm_C, self.norm_L = norm(self.C), norm(error.L)
        # Rounding counts as disturbance; the part that grows with Eˣ is folded into the rates.
        self._slip = self.Gamma * error.rounding
        self.decay = self.gamma + self._slip
        self.growth = max(1.0, self.Gamma * norm(error.A)) + self._slip

    @abstractmethod
    def motion(self) -> Matrix:
        """One step of (z, c, q), where z = c = x̂ at the sample and z follows x − A^τ e."""

    @abstractmethod
    def make_rules(self) -> Any:
        """The scheme's kernel."""

    @cached_property
    def rules(self) -> Any:
        """Made only when it is needed, as a design's search does without."""
        return self.make_rules()

    def rules_with(self, kind: type[HeldRules[Any]], gains: object) -> Any:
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
            slip=self._slip,
            leak=self.error.leak,
            w=model.padded(self.error.disturbance),
            v=model.padded(with_likely_bounds(model).noise),
            v_rounding=model.rounding * self.norm_C,
        )

    def start(self) -> Held:
        origin, no_sample = [0.0] * self.model.states, [0.0] * self.model.outputs
        bound = self.Gamma * self.model.x0_bound * self.units.spread
        return Held(origin, 0.0, bound, no_sample, 0.0, 0.0)

    def box(self, state: Held) -> tuple[Vector, Vector]:
        return cast("tuple[Vector, Vector]", self.rules.box(state))

    def correct(self, state: Held, q: Vector) -> Held:
        return cast(Held, self.rules.correct(state, q))

    def wait(self, state: Held) -> int:
        return cast(int, self.rules.wait(state))

    def inputs(self, state: Held, measured: bool) -> Vector:
        return cast(Vector, self.rules.inputs(state, measured))

    def hold(self, state: Held) -> Held:
        return cast(Held, self.rules.hold(state))

    def coast(self, state: Held) -> Held:
        return cast(Held, self.rules.coast(state))

    def coast_with(self, state: Held, u: Vector) -> Held:
        return cast(Held, self.rules.coast_with(state, u))

    def zoom_out(self, state: Held) -> Held:
        return cast(Held, self.rules.zoom_out(state))

    def _horizons(self) -> Horizons:
        n, p, C = self.model.states, self.model.outputs, self.C
        start = np.vstack([np.eye(n, n + p), np.eye(n + p)])
        rounding = self.error.rounding + self.error.leak * self.norm_C
        spreads, shifts, reaches, swells = [], [], [], []
        motion, moved, reach, swell = self.motion(), start, 0.0, 0.0
        to_users = self.units.inverse()
        with np.errstate(all="ignore"):  # a far horizon may overflow; it is then never chosen
            for power in powers(self.error.A, self.tau_max - 1):
                shift = product(C, moved[:n] - start[:n])
                spreads.append(norm(product(C, power - np.eye(n))))
                shifts.append(np.hstack([to_users.columns(shift[:, :n]), shift[:, n:]]))
                reaches.append(reach)
                swells.append(swell * rounding)
                reach += norm(product(C, power))
                swell += norm(moved) * max(1.0, self.norm_C) + norm(power)
                moved = product(motion, moved)
        return Horizons(spreads, LinearMaps(shifts), reaches, swells)
