"""The paper's certificate, for the standard and the deadbeat scheme."""

import sys
from typing import Any, NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ...certificate import ANY_BURST, MOST_ROUNDING_GAIN, Certificate, Floor, max_duty
from ...linear.arithmetic import EPSILON
from ...linear.decay import memory, peak_response
from .scheme import ObserverScheme

# The nodes work the range out in floating point, in a handful of operations at each step.
_RANGE_ROUNDING = 1 + 8 * EPSILON


class StateGains(NamedTuple):
    """How far x and x̂ can go, for each unit of the range Eˣ."""

    estimate: float  # in the end, ‖x̂‖ ≤ estimate·Eˣ,
    settled: float  # and ‖x‖ ≤ settled·Eˣ + offset
    offset: float
    peak: float  # the certificate's state_gain


def alpha_of(Gamma: float, norm_L: float, norm_C: float, gamma: float) -> float:
    """Return α, the gain from a sample's error to the range. A certificate needs 1/N ≤ σ < 1/α."""
    return Gamma * norm_L * norm_C / (1 - gamma)


def omega_1(gamma: float, alpha_sigma: float, tau_max: int) -> float:
    """Return the slowest decay of the range, for each step, between two delivered samples."""
    return float((gamma**tau_max * (1 - alpha_sigma) + alpha_sigma) ** (1 / tau_max))


def certify(
    scheme: ObserverScheme[Any], closed_loop: Matrix | None, gains: StateGains
) -> Certificate | None:
    """Return the certificate of the range as the nodes work it out; None if it does not contract.

    The rates include the part of the rounding allowance that grows with the range.
    x̂ decays under ``closed_loop``, in the scheme's units; it is None if x̂ is 0 between steps.
    """
    model = scheme.model
    error = scheme.error
    if scheme.decay >= 1 or scheme.sigma < 1 / scheme.levels:
        return None
    # This is ‖L‖σ with rounding: what a held sample adds to the error, for each unit of its box.
    per_width = scheme.norm_L * (scheme.sigma + model.rounding) + error.rounding_per_sample
    rounded_up = per_width * (1 + model.rounding)
    alpha_sigma = alpha_of(scheme.Gamma, rounded_up, scheme.norm_C, scheme.decay)
    if alpha_sigma >= 1:
        return None
    decay = omega_1(scheme.decay, alpha_sigma, scheme.tau_max) * _RANGE_ROUNDING
    growth = scheme.growth * _RANGE_ROUNDING

    def added_in_a_step(disturbance: float, noise: float) -> float:
        return scheme.Gamma * ((scheme.norm_L + per_width) * noise + disturbance)

    inflow = added_in_a_step(model.padded(error.disturbance), model.padded(model.noise))
    rounding_per_estimate = added_in_a_step(
        disturbance=error.rounding + error.rounding_per_sample * scheme.norm_C,
        noise=model.rounding * scheme.norm_C,
    )
    # With no loss, the range settles at this multiple of what is added in a step.
    settling = 1 / ((1 - scheme.decay) * (1 - alpha_sigma))
    rounding_gain = settling * rounding_per_estimate * gains.estimate
    if not (0 < decay < 1 and rounding_gain <= MOST_ROUNDING_GAIN):
        return None
    ultimate_bound = 0.0
    ultimate_state_bound = 0.0
    if model.noisy:
        # The range can settle on this very value, so it is rounded up.
        ultimate_bound = (1 + 1e-9) * settling * inflow / (1 - rounding_gain)
        ultimate_state_bound = gains.settled * ultimate_bound + gains.offset
    return Certificate(
        omega_1=decay,
        omega_a=growth,
        max_duty=max_duty(decay, growth),
        gain=scheme.Gamma * scheme.units.spread,
        ultimate_bound=ultimate_bound,
        ultimate_state_bound=min(ultimate_state_bound, sys.float_info.max),
        inflow=[(ANY_BURST, inflow)] if model.noisy else [],
        Gamma=scheme.Gamma,
        alpha=alpha_of(scheme.Gamma, scheme.norm_L, scheme.norm_C, scheme.gamma),
        floors=[_floor(scheme, closed_loop, rounding_per_estimate, inflow)],
        state_gain=gains.peak,
    )


def _floor(
    scheme: ObserverScheme[Any],
    closed_loop: Matrix | None,
    rounding_per_estimate: float,
    inflow: float,
) -> Floor:
    """Return what the rounding of x̂ adds. While q is held, x̂⁺ = (A + BK) x̂ + L (q − C x̂)."""
    level = 0.0 if scheme.model.noisy else inflow  # under noise, b has the floor in it
    correction = np.abs(scheme.error.L).sum(axis=1) * (1 + scheme.sigma)
    if closed_loop is None or not correction.any():
        return Floor(ANY_BURST, level, feedback=0.0, memory=0.0)
    tau = scheme.tau_max
    rho = memory(closed_loop, tau)
    positive_correction = correction + 1e-3 * correction.max()
    largest = peak_response(closed_loop / rho, positive_correction).max()
    # All of a wait's corrections are charged to its sample, and a sample's x̂ to its last step.
    per_output = float(rounding_per_estimate * largest * tau / rho ** (2 * tau))
    # During a wait, ‖q − C x̂‖ can exceed what the sample's range gives by the noise and the inflow.
    excess = scheme.model.padded(scheme.model.noise) + scheme.norm_C * tau * inflow
    return Floor(
        ANY_BURST,
        level=level + per_output * excess / (1 - rho),
        feedback=per_output * scheme.norm_C,
        memory=rho,
    )
