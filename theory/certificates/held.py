"""The paper's certificate, for the standard and the deadbeat scheme."""

import sys

from ..schemes.held import HeldScheme
from .certificate import MOST_ROUNDING_GAIN, Certificate, max_duty


def alpha(Gamma: float, norm_L: float, norm_C: float, gamma: float) -> float:
    """α = Γ‖L‖‖C‖/(1 − γ). The certificate needs 1/N ≤ σ < 1/α."""
    return Gamma * norm_L * norm_C / (1 - gamma)


def omega_1(gamma: float, alpha_sigma: float, tau_max: int) -> float:
    """The slowest decay of the range, for each step, between two delivered samples."""
    return float((gamma**tau_max * (1 - alpha_sigma) + alpha_sigma) ** (1 / tau_max))


def certify(
    scheme: HeldScheme, estimate_gain: float, state_gains: tuple[float, float]
) -> Certificate | None:
    """The certificate of the range recursion as the nodes run it; None if it does not contract.

    The rates include the part of the rounding allowance that grows with the range. In the end,
    ‖x̂‖ ≤ ``estimate_gain``·Eˣ, and ‖x‖ ≤ a·Eˣ + b for the ``state_gains`` (a, b).
    """
    model, error, unit = scheme.model, scheme.error, scheme.model.rounding
    if scheme.decay >= 1 or scheme.sigma < 1 / scheme.levels:
        return None
    push = scheme.norm_L * (scheme.sigma + unit) + error.leak
    alpha_sigma = alpha(scheme.Gamma, push * (1 + unit), scheme.norm_C, scheme.decay)
    if alpha_sigma >= 1:
        return None
    rate = omega_1(scheme.decay, alpha_sigma, scheme.tau_max)
    # With no loss, the range settles where one held step leaves it unchanged.
    settling = 1 / ((1 - scheme.decay) * (1 - alpha_sigma))

    def added(disturbance: float, noise: float) -> float:
        return scheme.Gamma * ((scheme.norm_L + push) * noise + disturbance)

    slip = added(error.rounding + error.leak * scheme.norm_C, unit * scheme.norm_C)
    rounding_gain = settling * slip * estimate_gain
    if not (0 < rate < 1 and rounding_gain <= MOST_ROUNDING_GAIN):
        return None
    inflow = added(model.padded(error.disturbance), model.padded(model.noise)) * model.noisy
    ultimate = settling * inflow / (1 - rounding_gain)
    state_bound = state_gains[0] * ultimate + state_gains[1] if model.noisy else 0.0
    return Certificate(
        omega_1=rate,
        omega_a=scheme.growth,
        max_duty=max_duty(rate, scheme.growth),
        gain=scheme.Gamma,
        ultimate_bound=ultimate,
        ultimate_state_bound=min(state_bound, sys.float_info.max),
        inflow=[(sys.maxsize, inflow)] if inflow else [],
        Gamma=scheme.Gamma,
        alpha=alpha(scheme.Gamma, scheme.norm_L, scheme.norm_C, scheme.gamma),
    )
