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
    input_effect: LinearMap  # from a step's inputs to x
    input_count: int  # in a step
    printed: _PapersTrigger


@small_kernel
class DeadbeatRules(ObserverRules[_Gains]):
    """x̂ = M q, then η times u = K x̂ and x̂ ← Ã x̂ + B̃ u. So x⁺ = A x − A M q, with A = Ã^η.

    The estimate before each step is 0, so no node but the controller needs K, and none runs an
    observer.
    """

    def inputs(self, state: ObserverState, measured: bool) -> Vector:
        if measured:
            return self.gains.feedback.of(state.q)
        return filled(self.gains.input_count, 0.0)

    def hold(self, state: ObserverState) -> ObserverState:
        return self.advance(state, state.estimate, True)

    def coast(self, state: ObserverState) -> ObserverState:
        return self.advance(state, state.estimate, False)

    def coast_with(self, state: ObserverState, u: Vector) -> ObserverState:
        """The estimate between steps is always 0, so the range takes up what u does to x."""
        effect = peak(self.gains.input_effect.of(u)) * (1 + 1e-9)
        return widened(self.coast(state), 1.0, self.Gamma * effect)

    def drift(self, state: ObserverState, tau: int) -> float:
        """Return the paper's ḡ(τ) or, since both are bounds, the smaller of ḡ and g."""
        printed = self.gains.printed
        _, noise = self.width_and_noise(state)
        sample_error = state.width / self.levels + noise
        g_bar = (
            printed.spreads[tau - 1] * state.bound
            + printed.sample_gains[tau - 1] * sample_error
            + printed.estimate_maps.peak_of(tau - 1, state.estimate, state.q)
            + self.disturbed(state, tau)
        )
        return g_bar if printed.is_alone else min(g_bar, self.g(state, tau))


class Deadbeat(ObserverScheme[ObserverState]):
    keys = Keys

    def __init__(self, model: Model, design: Design) -> None:
        keys = msgspec.convert(design.control, Keys)
        self.periods = designed(keys.eta)
        self.acks = keys.acks
        self._is_as_printed = keys.trigger == "printed"
        units = units_of(model, keys)
        K = units.columns(np.array(keys.K))
        self._M = units.rows(np.array(keys.M))
        disturbance = with_likely_bounds(model).disturbance * units.spread
        self._scaled = structs.replace(units.model(model), disturbance=disturbance)
        self.feedback, error = _one_step(self._scaled, K, self._M, self.periods)
        super().__init__(model, design, error)

    def make_rules(self) -> DeadbeatRules:
        A, B = self._scaled.A, self._scaled.B
        last_input_first = [product(power, B) for power in powers(A, self.periods - 1)]
        gains = _Gains(
            feedback=LinearMap(self.feedback),
            input_effect=LinearMap(*reversed(last_input_first)),
            input_count=len(self.feedback),
            printed=self._papers_trigger(),
        )
        return self.rules_with(DeadbeatRules, gains)

    def start(self) -> ObserverState:
        return self.first_state()

    def motion(self) -> Matrix:
        n = self.model.states
        motion = np.eye(2 * n + self.model.outputs)
        motion[:n, :n] = self.error.A
        motion[:n, 2 * n :] = -self.error.L
        return motion

    def _papers_trigger(self) -> _PapersTrigger:
        C = self.C
        spreads = []
        sample_gains = []
        from_q = [np.eye(self.model.outputs)]
        with np.errstate(all="ignore"):
            for power in powers(self.error.A, self.tau_max - 1)[1:]:
                CA = product(C, power)
                CAM = product(CA, self._M)
                spreads.append(norm(CA - product(CAM, C)))
                sample_gains.append(norm(CAM))
                from_q.append(from_q[-1] + CAM)
        from_estimate = np.zeros(C.shape)
        estimate_maps = LinearMap(np.vstack([np.hstack([from_estimate, each]) for each in from_q]))
        return _PapersTrigger(spreads, sample_gains, estimate_maps, self._is_as_printed)


def _one_step(model: Model, K: Matrix, M: Matrix, periods: int) -> tuple[Matrix, ErrorDynamics]:
    """Return the matrix that maps q to a step's inputs, and what those inputs really do to x.

    Ã + B̃K is nilpotent only up to rounding. What it leaves over counts as disturbance.
    """
    A, B = model.A, model.B
    open_loop = powers(A, periods)
    # These take q to x̂, and to the part of x that the inputs have caused, at each period.
    estimate = M
    forced = np.zeros_like(M)
    # These bound the magnitudes that are rounded in a step, for each unit of q and of x.
    sample_magnitude = np.zeros_like(M)
    state_magnitude = np.zeros_like(A)
    input_maps = []
    for k in range(periods):
        input_map = product(K, estimate)
        to_end_of_step = abs(open_loop[periods - 1 - k])
        in_this_period = product(abs(A), abs(forced)) + product(abs(B), abs(input_map))
        sample_magnitude += product(to_end_of_step, in_this_period)
        state_magnitude += product(to_end_of_step, product(abs(A), abs(open_loop[k])))
        estimate = product(A, estimate) + product(B, input_map)
        forced = product(A, forced) + product(B, input_map)
        input_maps.append(input_map)
    L = product(open_loop[periods], M)
    disturbance_gain = 0.0
    for power in open_loop[:periods]:  # not sum(), whose rounding differs between Pythons
        disturbance_gain += norm(power)
    return np.vstack(input_maps), ErrorDynamics(
        A=open_loop[periods],
        L=L,
        disturbance=model.disturbance * disturbance_gain,
        rounding=model.rounding * (1 + norm(state_magnitude)),
        rounding_per_sample=norm(forced + L) + model.rounding * norm(sample_magnitude),
    )
