"""What the paper's two schemes share: a held sample, a scalar range, and the trigger on g(τ).

Eˣ⁺ = γEˣ + Γ(‖L‖(σE + v̄) + w̄) while q is held, and ω_a Eˣ + Γw̄ after a loss.

With ``control.scale``, the norm of a state is maxᵢ |xᵢ|/scaleᵢ. No scale is above 1, so Eˣ still
bounds the plain ∞-norm. Vectors stay in the user's units, and only norms change.
"""

from typing import Generic, NamedTuple, TypeVar

from ....base.arrays import Vector
from ....base.kernels import small_kernel
from ...linear.arithmetic import peak
from ...linear.maps import LinearMap, filled, scaled_peak

Gains = TypeVar("Gains")


class ObserverState(NamedTuple):
    estimate: Vector  # x̂
    size: float  # ‖x̂‖
    bound: float  # Eˣ
    q: Vector  # the last sample
    width: float  # E, the half-width of that sample's box
    inflow: float  # what holding that sample adds to Eˣ at each step


@small_kernel
class Horizons(NamedTuple):
    """The parts of g(τ) that are known before the run, for τ = 0, 1, …"""

    spreads: Vector  # ‖C(A^τ − I)‖
    estimate_maps: LinearMap  # (x̂, q) ↦ C(z_τ − x̂)
    disturbance_gains: Vector  # Σ_{i<τ} ‖C Aⁱ‖
    rounding_growth: Vector  # bounds how far magnitudes, and so rounding errors, grow in τ steps


class ObserverRules(NamedTuple, Generic[Gains]):
    """A scheme adds ``inputs``, ``hold``, ``coast`` and ``coast_with``, which use its ``gains``."""

    gains: Gains
    output: LinearMap
    horizons: Horizons
    scales: Vector  # empty if the units are the user's
    levels: int
    tau_max: int
    sigma: float
    Gamma: float
    norm_C: float
    norm_L: float
    decay: float  # γ, with the rounding that grows with Eˣ
    growth: float  # ω_a, with the same
    rounding_per_estimate: float  # for each unit of ‖x̂‖
    rounding_per_sample: float  # for each unit of ‖q‖
    w: float  # w̄
    v: float  # v̄
    v_rounding: float  # what each unit of ‖x̂‖ + Eˣ adds to v̄

    def box(self, state: ObserverState) -> tuple[Vector, Vector]:
        width, _ = self.width_and_noise(state)
        return self.output.of(state.estimate), filled(len(state.q), width)

    def correct(self, state: ObserverState, q: Vector) -> ObserverState:
        width, noise = self.width_and_noise(state)
        held_error = self.sigma * width + noise  # the trigger keeps ‖q − C x‖ below this
        inflow = self.Gamma * (self.norm_L * held_error + self.rounding_per_sample * peak(q))
        return ObserverState(state.estimate, state.size, state.bound, q, width, inflow)

    def wait(self, state: ObserverState) -> int:
        threshold = self.sigma * state.width
        for tau in range(1, self.tau_max):
            if not self.drift(state, tau) <= threshold:
                return tau
        return self.tau_max

    def coast(self, state: ObserverState) -> ObserverState:
        raise NotImplementedError

    def zoom_out(self, state: ObserverState) -> ObserverState:
        return widened(self.coast(state), 2.0, 0.0)

    def drift(self, state: ObserverState, tau: int) -> float:
        """Return a bound on ‖q − C x‖ − v̄ at τ steps after the sample."""
        return self.g(state, tau)

    def g(self, state: ObserverState, tau: int) -> float:
        """Return how far C x can drift from q in τ steps: the g(τ) of docs/theory/paper.md."""
        return (
            self.horizons.spreads[tau] * state.bound
            + state.width / self.levels
            + self.horizons.estimate_maps.peak_of(tau, state.estimate, state.q)
            + self.disturbed(state, tau)
        )

    def advance(self, state: ObserverState, estimate: Vector, measured: bool) -> ObserverState:
        """Return the state one step on, given its estimate."""
        bound = self.growth * state.bound
        if measured:
            bound = self.decay * state.bound + state.inflow
        bound += self.Gamma * self.w + self.rounding_per_estimate * state.size
        size = scaled_peak(estimate, self.scales) if len(self.scales) else peak(estimate)
        return ObserverState(estimate, size, bound, state.q, state.width, state.inflow)

    def width_and_noise(self, state: ObserverState) -> tuple[float, float]:
        """Return the box's half-width E = ‖C‖Eˣ + v̄, and the noise bound v̄ in it."""
        noise = self.v + self.v_rounding * (state.size + state.bound)
        return self.norm_C * state.bound + noise, noise

    def disturbed(self, state: ObserverState, tau: int) -> float:
        """Return w̄ Σ_{i<τ} ‖C Aⁱ‖: what disturbance and rounding add to C x in τ steps."""
        rounding = self.horizons.rounding_growth[tau]
        gain = self.horizons.disturbance_gains[tau]
        return gain * (self.w + rounding * (state.size + state.bound))


@small_kernel
def widened(state: ObserverState, factor: float, added: float) -> ObserverState:
    """Return the state with the range factor·Eˣ + added."""
    bound = factor * state.bound + added
    return ObserverState(state.estimate, state.size, bound, state.q, state.width, state.inflow)
