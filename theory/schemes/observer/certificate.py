"""The paper's certificate, for the standard and the deadbeat scheme."""

import sys

import numpy as np

from ....base.arrays import Matrix
from ...certificate import ANY_BURST, MOST_ROUNDING_GAIN, Certificate, Floor, max_duty
from ...linear.arithmetic import EPSILON
from ...linear.decay import memory, peak_response
from .scheme import ObserverScheme

# The nodes work the range out in floating point, in a handful of operations at each step.
_RANGE_ROUNDING = 1 + 8 * EPSILON


def alpha_of(Gamma: float, norm_L: float, norm_C: float, gamma: float) -> float:
    """The gain α from a sample's error to the range. A certificate needs 1/N ≤ σ < 1/α."""
    return Gamma * norm_L * norm_C / (1 - gamma)


def omega_1(gamma: float, alpha_sigma: float, tau_max: int) -> float:
    """The slowest decay of the range, for each step, between two delivered samples."""
    return float((gamma**tau_max * (1 - alpha_sigma) + alpha_sigma) ** (1 / tau_max))


def certify(
    scheme: ObserverScheme,
    closed_loop: Matrix | None,
    estimate_gain: float,
    state_gains: tuple[float, float],
    peak_gain: float,
) -> Certificate | None:
    """The certificate of the range recursion as the nodes run it; None if it does not contract.

    The rates include the part of the rounding allowance that grows with the range. In the end,
    ‖x̂‖ ≤ ``estimate_gain``·Eˣ, and ‖x‖ ≤ a·Eˣ + b for the ``state_gains`` (a, b).
    x̂ decays under ``closed_loop``, in the scheme's units; it is None if x̂ is 0 between steps.
    """
    model, error, unit = scheme.model, scheme.error, scheme.model.rounding
    if scheme.decay >= 1 or scheme.sigma < 1 / scheme.levels:
        return None
    push = scheme.norm_L * (scheme.sigma + unit) + error.rounding_per_sample
    alpha_sigma = alpha_of(scheme.Gamma, push * (1 + unit), scheme.norm_C, scheme.decay)
    if alpha_sigma >= 1:
        return None
    rate = omega_1(scheme.decay, alpha_sigma, scheme.tau_max) * _RANGE_ROUNDING
    growth = scheme.growth * _RANGE_ROUNDING
    # With no loss, the range settles where one held step leaves it unchanged.
    settling = 1 / ((1 - scheme.decay) * (1 - alpha_sigma))

    def added(disturbance: float, noise: float) -> float:
        return scheme.Gamma * ((scheme.norm_L + push) * noise + disturbance)

    rounding_per_estimate = added(
        error.rounding + error.rounding_per_sample * scheme.norm_C, unit * scheme.norm_C
    )
    rounding_gain = settling * rounding_per_estimate * estimate_gain
    if not (0 < rate < 1 and rounding_gain <= MOST_ROUNDING_GAIN):
        return None
    inflow = added(model.padded(error.disturbance), model.padded(model.noise))
    # The range can settle on this very value, so it is rounded up.
    ultimate = (1 + 1e-9) * settling * inflow / (1 - rounding_gain) if model.noisy else 0.0
    state_bound = state_gains[0] * ultimate + state_gains[1] if model.noisy else 0.0
    return Certificate(
        omega_1=rate,
        omega_a=growth,
        max_duty=max_duty(rate, growth),
        gain=scheme.Gamma * scheme.units.spread,
        ultimate_bound=ultimate,
        ultimate_state_bound=min(state_bound, sys.float_info.max),
        inflow=[(ANY_BURST, inflow)] if model.noisy else [],
        Gamma=scheme.Gamma,
        alpha=alpha_of(scheme.Gamma, scheme.norm_L, scheme.norm_C, scheme.gamma),
        floors=[_floor(scheme, closed_loop, rounding_per_estimate, inflow)],
        state_gain=peak_gain,
    )


def _floor(
    scheme: ObserverScheme, closed_loop: Matrix | None, rounding_per_estimate: float, inflow: float
) -> Floor:
    """What the rounding of x̂ adds, where x̂⁺ = (A + BK) x̂ + L (q − C x̂) while q is held."""
    level = 0.0 if scheme.model.noisy else inflow  # b has the floor in it
    kick = np.abs(scheme.error.L).sum(axis=1) * (1 + scheme.sigma)
    if closed_loop is None or not kick.any():
        return Floor(ANY_BURST, level, feedback=0.0, memory=0.0)
    tau, rho = scheme.tau_max, memory(closed_loop, scheme.tau_max)
    # All of a wait's corrections are charged to its sample, and a sample's x̂ to its last step.
    largest = peak_response(closed_loop / rho, kick + 1e-3 * kick.max()).max()
    per_output = float(rounding_per_estimate * largest * tau / rho ** (2 * tau))
    # During a wait, ‖q − C x̂‖ can exceed what the sample's range gives by the noise and the inflow.
    beyond = scheme.model.padded(scheme.model.noise) + scheme.norm_C * tau * inflow
    return Floor(
        ANY_BURST, level + per_output * beyond / (1 - rho), per_output * scheme.norm_C, rho
    )
