"""What the paper's two schemes share: a held sample, a scalar range, and the trigger on g(τ)."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from ...base.arrays import Matrix, Vector
from ..keys import designed
from ..linear.arithmetic import linear_map, norm, peak, powers, product
from ..linear.model import Model, with_likely_bounds
from ..linear.units import Units
from ..scheme import Design, RunningScheme
from .keys import HeldKeys


class Held(Struct):
    estimate: Vector  # x̂
    size: float  # ‖x̂‖
    bound: float  # Eˣ
    q: Vector  # the last sample,
    width: float  # the half-width E of its box,
    inflow: float  # and what holding it adds to Eˣ at each step


class ErrorDynamics(NamedTuple):
    """While q is held, e⁺ = (A − LC) e − L (q − C x) + w for e = x − x̂, in the scheme's units."""

    A: Matrix
    L: Matrix
    disturbance: float  # bounds ‖w‖, apart from rounding,
    rounding: float  # which adds this much for each unit of ‖x̂‖ + Eˣ
    leak: float  # and this much for each unit of ‖q‖


class _Horizon(NamedTuple):
    """The parts of g(τ) that are known before the run."""

    spread: float  # ‖C(A^τ − I)‖
    motion: Callable[..., Vector]  # (x̂, q) ↦ C(z_τ − x̂)
    reach: float  # Σ_{i<τ} ‖C Aⁱ‖
    swell: float  # bounds how far magnitudes, and so rounding errors, grow in τ steps


def units_of(model: Model, keys: HeldKeys) -> Units:
    return Units.of_user(model) if keys.scale is None else Units(keys.scale)


class HeldScheme(RunningScheme[Held]):
    """Eˣ⁺ = γEˣ + Γ(‖L‖(σE + v̄) + w̄) while q is held, and ω_a Eˣ + Γw̄ after a loss.

    With ``control.scale``, the norm of a state is maxᵢ |xᵢ|/scaleᵢ. No scale is above 1, so Eˣ
    still bounds the plain ∞-norm. Vectors stay in the user's units, and only norms change.
    """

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
        self._w = model.padded(error.disturbance)
        self._v = model.padded(with_likely_bounds(model).noise)
        self._v_rounding = model.rounding * self.norm_C
        self._output = linear_map(model.C)
        self._outputs = model.outputs
        self._size = peak if self.units.are_the_users else self.units.size

    @abstractmethod
    def motion(self) -> Matrix:
        """One step of (z, c, q), where z = c = x̂ at the sample and z follows x − A^τ e."""

    def start(self) -> Held:
        origin, no_sample = (0.0,) * self.model.states, (0.0,) * self._outputs
        bound = self.Gamma * self.model.x0_bound * self.units.spread
        return Held(origin, 0.0, bound, no_sample, 0.0, 0.0)

    def box(self, state: Held) -> tuple[Vector, Vector]:
        return self._output(state.estimate), (self.width_and_noise(state)[0],) * self._outputs

    def correct(self, state: Held, q: Vector) -> Held:
        width, noise = self.width_and_noise(state)
        push = self.norm_L * (self.sigma * width + noise) + self.error.leak * peak(q)
        return Held(state.estimate, state.size, state.bound, q, width, self.Gamma * push)

    def wait(self, state: Held) -> int:
        threshold = self.sigma * state.width
        for tau in range(1, self.tau_max):
            if not self.drift(state, tau) <= threshold:
                return tau
        return self.tau_max

    def drift(self, state: Held, tau: int) -> float:
        """g(τ), which bounds ‖q − C x‖ − v̄ at τ steps after the sample."""
        spread, motion, _, _ = self._horizons[tau]
        return (
            spread * state.bound
            + state.width / self.levels
            + peak(motion(state.estimate, state.q))
            + self.disturbed(state, tau)
        )

    def zoom_out(self, state: Held) -> Held:
        after = self.coast(state)
        return Held(after.estimate, after.size, 2 * after.bound, after.q, after.width, after.inflow)

    def advance(self, state: Held, estimate: Vector, measured: bool) -> Held:
        """The state one step on, given its estimate."""
        bound = self.decay * state.bound + state.inflow if measured else self.growth * state.bound
        bound += self.Gamma * self._w + self._slip * state.size
        return Held(estimate, self._size(estimate), bound, state.q, state.width, state.inflow)

    def width_and_noise(self, state: Held) -> tuple[float, float]:
        """E = ‖C‖Eˣ + v̄, and the v̄ in it."""
        noise = self._v + self._v_rounding * (state.size + state.bound)
        return self.norm_C * state.bound + noise, noise

    def disturbed(self, state: Held, tau: int) -> float:
        """w̄ Σ_{i<τ} ‖C Aⁱ‖."""
        _, _, reach, swell = self._horizons[tau]
        return reach * (self._w + swell * (state.size + state.bound))

    @cached_property
    def _horizons(self) -> list[_Horizon]:
        n, C = self.model.states, self.C
        start = np.vstack([np.eye(n, n + self._outputs), np.eye(n + self._outputs)])
        rounding = self.error.rounding + self.error.leak * self.norm_C
        horizons, reach, swell = [], 0.0, 0.0
        motion, moved = self.motion(), start
        with np.errstate(all="ignore"):  # a far horizon may overflow; it is then never chosen
            for power in powers(self.error.A, self.tau_max - 1):
                shift = product(C, moved[:n] - start[:n])
                spread = norm(product(C, power - np.eye(n)))
                shift_map = linear_map(self.units.inverse().columns(shift[:, :n]), shift[:, n:])
                horizons.append(_Horizon(spread, shift_map, reach, swell * rounding))
                reach += norm(product(C, power))
                swell += norm(moved) * max(1.0, self.norm_C) + norm(power)
                moved = product(motion, moved)
        return horizons
