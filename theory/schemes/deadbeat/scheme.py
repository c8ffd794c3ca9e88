"""The paper's deadbeat scheme: η inputs a step bring the estimate back to zero."""

from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import structs

from ....base.arrays import Matrix, Vector
from ....base.kernels import small_kernel
from ...linear.arithmetic import norm, peak, powers, product
from ...linear.maps import LinearMap, filled
from ...linear.model import Model, with_likely_bounds
from ...scheme import Design
from ..keys import designed
from ..observer.rules import ObserverRules, ObserverState, widened
from ..observer.scheme import ErrorDynamics, ObserverScheme, units_of
from .keys import Keys


@small_kernel
class _PapersTrigger(NamedTuple):
    """The parts of the paper's ḡ(τ), for τ = 1, 2, …"""

    spreads: Vector  # ‖CA^τ(I − MC)‖
    sample_gains: Vector  # ‖CA^τM‖
    estimate_maps: LinearMap  # (x̂, q) ↦ (I + Σ_{0<i<τ} CAⁱM) q
    is_alone: bool  # whether the trigger uses ḡ alone


@small_kernel
class _Gains(NamedTuple):
    feedback: LinearMap  # from q to a step's inputs
    pushed: LinearMap  # from those to x
    width: int  # their number
    printed: _PapersTrigger


@small_kernel
class DeadbeatRules(ObserverRules[_Gains]):
    """x̂ = M q, then η times u = K x̂ and x̂ ← Ã x̂ + B̃ u. So x⁺ = A x − A M q, with A = Ã^η.

    The estimate before each step is 0, so no node but the controller needs K, and none runs an
    observer.
    """

    def inputs(self, state: ObserverState, measured: bool) -> Vector:
        return self.gains.feedback.of(state.q) if measured else filled(self.gains.width, 0.0)

    def hold(self, state: ObserverState) -> ObserverState:
        return self.advance(state, state.estimate, True)

    def coast(self, state: ObserverState) -> ObserverState:
        return self.advance(state, state.estimate, False)

    def coast_with(self, state: ObserverState, u: Vector) -> ObserverState:
        """The estimate between steps is always 0, so the range takes up what u does to x."""
        pushed = peak(self.gains.pushed.of(u)) * (1 + 1e-9)
        return widened(self.coast(state), 1.0, self.Gamma * pushed)

    def drift(self, state: ObserverState, tau: int) -> float:
        """The paper's ḡ(τ) or, since both are bounds, the smaller of ḡ and g."""
        printed = self.gains.printed
        sample_error = state.width / self.levels + self.width_and_noise(state)[1]
        g_bar = (
            printed.spreads[tau - 1] * state.bound
            + printed.sample_gains[tau - 1] * sample_error
            + printed.estimate_maps.peak_of(tau - 1, state.estimate, state.q)
            + self.disturbed(state, tau)
        )
        return g_bar if printed.is_alone else min(g_bar, self.g(state, tau))


class Deadbeat(ObserverScheme):
    keys = Keys

    def __init__(self, model: Model, design: Design) -> None:
        keys = msgspec.convert(design.control, Keys)
        self.periods, self.acks = designed(keys.eta), keys.acks
        self._is_as_printed = keys.trigger == "printed"
        units, K = units_of(model, keys), np.array(keys.K)
        self._M = units.rows(np.array(keys.M))
        disturbance = with_likely_bounds(model).disturbance * units.spread
        self._scaled = structs.replace(units.model(model), disturbance=disturbance)
        self.feedback, error = _one_step(self._scaled, units.columns(K), self._M, self.periods)
        super().__init__(model, design, error)

    def make_rules(self) -> object:
        A, B = self._scaled.A, self._scaled.B
        pushes = [product(power, B) for power in powers(A, self.periods - 1)]
        feedback, pushed = LinearMap(self.feedback), LinearMap(*pushes[::-1])
        gains = _Gains(feedback, pushed, len(self.feedback), self._printed())
        return self.rules_with(DeadbeatRules, gains)

    def motion(self) -> Matrix:
        n, p = self.model.states, self.model.outputs
        motion = np.eye(2 * n + p)
        motion[:n, :n], motion[:n, 2 * n :] = self.error.A, -self.error.L
        return motion

    def _printed(self) -> _PapersTrigger:
        C, p = self.C, self.model.outputs
        spreads, gains, estimate_maps = [], [], [np.eye(p)]
        with np.errstate(all="ignore"):
            for power in powers(self.error.A, self.tau_max - 1)[1:]:
                seen = product(C, power)
                gain = product(seen, self._M)
                spreads.append(norm(seen - product(gain, C)))
                gains.append(norm(gain))
                estimate_maps.append(estimate_maps[-1] + gain)
        maps = [np.hstack([np.zeros(C.shape), motion]) for motion in estimate_maps]
        return _PapersTrigger(spreads, gains, LinearMap(np.vstack(maps)), self._is_as_printed)


def _one_step(model: Model, K: Matrix, M: Matrix, periods: int) -> tuple[Matrix, ErrorDynamics]:
    """The matrix that maps q to a step's inputs, and what those inputs really do to x.

    Ã + B̃K is nilpotent only up to rounding. What it leaves over counts as disturbance.
    """
    A, B = model.A, model.B
    free = powers(A, periods)
    estimate, forced = M, np.zeros_like(M)
    gains, magnitude, state_magnitude = [], np.zeros_like(M), np.zeros_like(A)
    for k in range(periods):
        gain = product(K, estimate)
        onward = abs(free[periods - 1 - k])
        magnitude += product(onward, product(abs(A), abs(forced)) + product(abs(B), abs(gain)))
        state_magnitude += product(onward, product(abs(A), abs(free[k])))
        estimate = product(A, estimate) + product(B, gain)
        forced = product(A, forced) + product(B, gain)
        gains.append(gain)
    L = product(free[periods], M)
    spread = float(np.add.accumulate([norm(power) for power in free[:periods]])[-1])
    return np.vstack(gains), ErrorDynamics(
        A=free[periods],
        L=L,
        disturbance=model.disturbance * spread,
        rounding=model.rounding * (1 + norm(state_magnitude)),
        rounding_per_sample=norm(forced + L) + model.rounding * norm(magnitude),
    )
