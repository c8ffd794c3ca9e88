"""The paper's certificate, for the standard and the deadbeat scheme."""

import sys

from ..schemes.held import HeldScheme
from .certificate import Certificate, max_duty


def alpha(Gamma: float, norm_L: float, norm_C: float, gamma: float) -> float:
    """α = Γ‖L‖‖C‖/(1 − γ). The certificate needs 1/N ≤ σ < 1/α."""
    return Gamma * norm_L * norm_C / (1 - gamma)


def omega_1(gamma: float, alpha_sigma: float, tau_max: int) -> float:
    """The slowest decay of the range, for each step, between two delivered samples."""
    return float((gamma**tau_max * (1 - alpha_sigma) + alpha_sigma) ** (1 / tau_max))


def certify(scheme: HeldScheme, error_gain: float, disturbance_gain: float) -> Certificate | None:
    """The certificate of the range recursion as the nodes run it; None if it does not contract.

    The rates include the part of the rounding allowance that grows with the range. The state is
    ultimately within ``error_gain``·Eˣ + ``disturbance_gain``·w̄.
    """
    model, error, unit = scheme.model, scheme.error, scheme.model.rounding
    if scheme.decay >= 1 or scheme.sigma < 1 / scheme.levels:
        return None
    push = scheme.norm_L * (scheme.sigma + unit) + error.leak
    alpha_sigma = alpha(scheme.Gamma, push * (1 + unit), scheme.norm_C, scheme.decay)
    if alpha_sigma >= 1:
        return None
    rate = omega_1(scheme.decay, alpha_sigma, scheme.tau_max)
    if not 0 < rate < 1:
        return None
    inflow = scheme.Gamma * ((scheme.norm_L + push) * model.noise + error.disturbance)
    # With no loss, the range settles where one held step leaves it unchanged.
    ultimate = inflow / ((1 - scheme.decay) * (1 - alpha_sigma))
    state_bound = error_gain * ultimate + disturbance_gain * model.disturbance if inflow else 0.0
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
