"""The form of every certificate, whichever scheme earned it."""

import math
import sys
from typing import Final

from msgspec import Struct

ANY_BURST: Final = sys.maxsize

# A run has diverged when ‖x‖ passes this multiple of its own scale, or the bound nears overflow.
STATE_LIMIT: Final = 1e15
BOUND_LIMIT: Final = 1e120

# The rounding allowance grows with the estimate, and the estimate with the error bound. By the
# small-gain theorem that loop is harmless below a gain of 1; a certificate asks for this.
MOST_ROUNDING_GAIN: Final = 0.1


class Floor(Struct, frozen=True):
    """What rounding adds to the error bound at each step, under bursts up to ``longest_burst``.

    It is ``level`` + ``feedback``·X. The second part stands for the rounding of x̂, which is moved
    only by delivered samples: X⁺ = ``memory``·X, plus the error bound at each step with no loss.
    """

    longest_burst: int
    level: float
    feedback: float
    memory: float


class Certificate(Struct, frozen=True, omit_defaults=True):
    """A proved bound on the estimation error under losses.

    With Φ samples lost in steps [t, s), let G(t, s) = ω₁^(s − t − Φ) ω_a^Φ. Then, at step s,

        error_bound ≤ gain · x0_bound · G(0, s) + Σ_{0<t≤s} (b + r_t) G(t, s).

    Disturbance and noise add b at each step, and rounding adds r_t.

    Parameters
    ----------
    omega_1, omega_a
        ω₁ < 1, the decay of a step with no loss, and ω_a, the growth of a step with one.
    max_duty
        The share of lost steps at which the two cancel.
    gain
        The factor by which the bound may start above ``x0_bound``.
    ultimate_bound, ultimate_state_bound
        Where ‖x − x̂‖, and the distance of x from its steady state, end up under disturbance and
        noise, in a run with no loss.
    inflow
        Pairs (longest burst of losses, b). It is empty, and b is 0, with no disturbance or noise.
    Gamma, alpha
        The paper's Γ and α, for its own schemes.
    floors
        What bounds r_t, for each longest burst.
    state_gain
        ‖x‖ never exceeds this multiple of the peak of ``error_bound``, setpoints apart.
    covers_uncertainty
        Whether it holds for every plant within ``plant.uncertainty``. The formula then bounds
        ‖x‖ and ‖x − x̂‖ themselves.

    Examples
    --------
    >>> certificate = jamloop.design("reactor").certificate
    >>> round(certificate.max_duty, 4)
    0.0078
    >>> certificate.rate(duty=0.005) < 1 < certificate.rate(duty=0.01)
    True
    """

    omega_1: float
    omega_a: float
    max_duty: float
    gain: float
    ultimate_bound: float
    ultimate_state_bound: float
    inflow: list[tuple[int, float]] = []
    Gamma: float | None = None
    alpha: float | None = None
    floors: list[Floor] = []
    state_gain: float = 1.0
    covers_uncertainty: bool = False

    @property
    def longest_burst(self) -> int | None:
        """The most losses in a row that it covers; None for any number."""
        longest = max((burst for burst, _ in self.inflow), default=ANY_BURST)
        return None if longest == ANY_BURST else longest

    def claim(self) -> str:
        """Return what it proves, in words."""
        if self.max_duty < 1:
            return f"stable while under {100 * self.max_duty:.4g} % of the steps lose a sample"
        if self.longest_burst is None:
            return "stable under any losses"
        return f"stable while at most {self.longest_burst} steps in a row lose a sample"

    @property
    def loss_cost(self) -> float:
        """log(ω_a/ω₁): what one lost sample adds to the logarithm of the bound."""
        return math.log(self.omega_a / self.omega_1)

    def inflow_for(self, longest_burst: int) -> float | None:
        """Return b for losses in bursts up to ``longest_burst``; None if it is not known."""
        known = (b for longest, b in self.inflow if longest_burst <= longest)
        return next(known, None) if self.inflow else 0.0

    def rate(self, duty: float) -> float:
        """Return the certified decay of a step, when the share ``duty`` of them loses a sample."""
        return self.omega_1 * math.exp(duty * self.loss_cost)


def max_duty(omega_1: float, omega_a: float) -> float:
    """The share of lost steps at which growth and decay cancel."""
    return math.log(1 / omega_1) / math.log(omega_a / omega_1)
