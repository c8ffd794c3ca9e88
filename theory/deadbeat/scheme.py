"""The paper's deadbeat scheme: η inputs a step bring the estimate back to zero."""

from collections.abc import Callable
from functools import cached_property

import msgspec
import numpy as np
from msgspec import structs

from ...base.arrays import Matrix, Vector
from ..held.scheme import ErrorDynamics, Held, HeldScheme, units_of
from ..keys import designed
from ..linear.arithmetic import linear_map, norm, peak, powers, product
from ..linear.model import Model, with_likely_bounds
from ..scheme import Design
from .keys import Keys


class Deadbeat(HeldScheme):
    """x̂ = M q, then η times u = K x̂ and x̂ ← Ã x̂ + B̃ u. So x⁺ = A x − A M q, with A = Ã^η.

    The estimate before each step is 0, so no node but the controller needs K, and none runs an
    observer.
    """

    def __init__(self, model: Model, design: Design) -> None:
        keys = msgspec.convert(design.control, Keys)
        self.periods, self.acks = designed(keys.eta), keys.acks
        self._printed = keys.trigger == "printed"
        units, K = units_of(model, keys), np.array(keys.K)
        self._M = units.rows(np.array(keys.M))
        disturbance = with_likely_bounds(model).disturbance * units.spread
        scaled = structs.replace(units.model(model), disturbance=disturbance)
        gains, error = _one_step(scaled, units.columns(K), self._M, self.periods)
        super().__init__(model, design, error)
        self._feedback = linear_map(gains)
        pushes = [product(power, scaled.B) for power in powers(scaled.A, self.periods - 1)]
        self._pushed = linear_map(np.hstack(pushes[::-1]))
        self._rest = (0.0,) * len(gains)

    def inputs(self, state: Held, measured: bool) -> Vector:
        return self._feedback(state.q) if measured else self._rest

    def hold(self, state: Held) -> Held:
        return self.advance(state, state.estimate, True)

    def coast(self, state: Held) -> Held:
        return self.advance(state, state.estimate, False)

    def coast_with(self, state: Held, u: Vector) -> Held:
        """The estimate between steps is always 0, so the range takes up what u does to x."""
        after, pushed = self.coast(state), peak(self._pushed(u)) * (1 + 1e-9)
        return structs.replace(after, bound=after.bound + self.Gamma * pushed)

    def drift(self, state: Held, tau: int) -> float:
        """The paper's ḡ(τ) or, since both are bounds, the smaller of ḡ and g."""
        spread, gain, motion = self._printed_horizons[tau - 1]
        sample_error = state.width / self.levels + self.width_and_noise(state)[1]
        printed = (
            spread * state.bound
            + gain * sample_error
            + peak(motion(state.q))
            + self.disturbed(state, tau)
        )
        return printed if self._printed else min(printed, super().drift(state, tau))

    def motion(self) -> Matrix:
        n, p = self.model.states, self.model.outputs
        motion = np.eye(2 * n + p)
        motion[:n, :n], motion[:n, 2 * n :] = self.error.A, -self.error.L
        return motion

    @cached_property
    def _printed_horizons(self) -> list[tuple[float, float, Callable[..., Vector]]]:
        """For τ = 1, 2, …: ‖CA^τ(I − MC)‖, ‖CA^τM‖ and q ↦ (I + Σ_{0<i<τ} CAⁱM) q."""
        C, horizons = self.C, []
        motion = np.eye(self.model.outputs)
        with np.errstate(all="ignore"):
            for power in powers(self.error.A, self.tau_max - 1)[1:]:
                seen = product(C, power)
                gain = product(seen, self._M)
                horizons.append((norm(seen - product(gain, C)), norm(gain), linear_map(motion)))
                motion = motion + gain
        return horizons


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
        leak=norm(forced + L) + model.rounding * norm(magnitude),
    )
