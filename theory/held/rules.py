"""What the paper's two schemes share: a held sample, a scalar range, and the trigger on g(τ).

Eˣ⁺ = γEˣ + Γ(‖L‖(σE + v̄) + w̄) while q is held, and ω_a Eˣ + Γw̄ after a loss.

With ``control.scale``, the norm of a state is maxᵢ |xᵢ|/scaleᵢ. No scale is above 1, so Eˣ still
bounds the plain ∞-norm. Vectors stay in the user's units, and only norms change.
"""

from typing import Generic, NamedTuple, TypeVar

from ...base.arrays import Vector
from ...base.kernels import small_kernel
from ..linear.arithmetic import peak
from ..linear.maps import LinearMap, LinearMaps, filled, scaled_peak

Gains = TypeVar("Gains")


class Held(NamedTuple):
    estimate: Vector  # x̂
    size: float  # ‖x̂‖
    bound: float  # Eˣ
    q: Vector  # the last sample,
    width: float  # the half-width E of its box,
    inflow: float  # and what holding it adds to Eˣ at each step


@small_kernel
class Horizons(NamedTuple):
    """The parts of g(τ) that are known before the run, for τ = 0, 1, …"""

    spreads: Vector  # ‖C(A^τ − I)‖
    motions: LinearMaps  # (x̂, q) ↦ C(z_τ − x̂)
    reaches: Vector  # Σ_{i<τ} ‖C Aⁱ‖
    swells: Vector  # bounds how far magnitudes, and so rounding errors, grow in τ steps


class HeldRules(NamedTuple, Generic[Gains]):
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
    decay: float  # γ, and
    growth: float  # ω_a, each with the rounding that grows with Eˣ
    slip: float  # the rounding for each unit of ‖x̂‖,
    leak: float  # and of ‖q‖
    w: float  # w̄
    v: float  # v̄,
    v_rounding: float  # and what each unit of ‖x̂‖ + Eˣ adds to that

    def box(self, state: Held) -> tuple[Vector, Vector]:
        width, _ = self.width_and_noise(state)
        return self.output.of(state.estimate), filled(len(state.q), width)

    def correct(self, state: Held, q: Vector) -> Held:
        width, noise = self.width_and_noise(state)
        push = self.norm_L * (self.sigma * width + noise) + self.leak * peak(q)
        return Held(state.estimate, state.size, state.bound, q, width, self.Gamma * push)

    def wait(self, state: Held) -> int:
        threshold = self.sigma * state.width
        for tau in range(1, self.tau_max):
            if not self.drift(state, tau) <= threshold:
                return tau
        return self.tau_max

    def triggers(self, state: Held, y: Vector) -> bool:
        return False

    def coast(self, state: Held) -> Held:
        raise NotImplementedError

    def zoom_out(self, state: Held) -> Held:
        return widened(self.coast(state), 2.0, 0.0)

    def drift(self, state: Held, tau: int) -> float:
        """Bounds ‖q − C x‖ − v̄ at τ steps after the sample."""
        return self.g(state, tau)

    def g(self, state: Held, tau: int) -> float:
        return (
            self.horizons.spreads[tau] * state.bound
            + state.width / self.levels
            + self.horizons.motions.peak_of(tau, state.estimate, state.q)
            + self.disturbed(state, tau)
        )

    def advance(self, state: Held, estimate: Vector, measured: bool) -> Held:
        """The state one step on, given its estimate."""
        bound = self.decay * state.bound + state.inflow if measured else self.growth * state.bound
        bound += self.Gamma * self.w + self.slip * state.size
        size = scaled_peak(estimate, self.scales) if len(self.scales) else peak(estimate)
        return Held(estimate, size, bound, state.q, state.width, state.inflow)

    def width_and_noise(self, state: Held) -> tuple[float, float]:
        """E = ‖C‖Eˣ + v̄, and the v̄ in it."""
        noise = self.v + self.v_rounding * (state.size + state.bound)
        return self.norm_C * state.bound + noise, noise

    def disturbed(self, state: Held, tau: int) -> float:
        """w̄ Σ_{i<τ} ‖C Aⁱ‖."""
        reach, swell = self.horizons.reaches[tau], self.horizons.swells[tau]
        return reach * (self.w + swell * (state.size + state.bound))


@small_kernel
def widened(state: Held, factor: float, added: float) -> Held:
    """With the range factor·Eˣ + added."""
    bound = factor * state.bound + added
    return Held(state.estimate, state.size, bound, state.q, state.width, state.inflow)
