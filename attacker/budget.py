"""The paper's DoS budget, Φ(0, s) ≤ κ + s·duty, and what a pattern of losses needs of it."""

import math
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, structs

from ..base.arrays import Flags, Integers
from ..base.kernels import small_kernel
from ..theory.certificate import STATE_LIMIT, Certificate
from ..theory.envelope import peak_bound, settled_bound

_LARGEST_LOG = 700.0


@small_kernel
def allowance(kappa: float, duty: float, steps: Any) -> Any:
    """The losses that the budget allows in [0, steps)."""
    return kappa + steps * duty


class Budget(NamedTuple):
    """A jammer with this budget saves until it can pay for ``burst`` losses, then spends it all."""

    kappa: float
    duty: float
    burst: float


@small_kernel
def pays_for(budget: Budget, step: int, spent: int, is_spending: bool) -> bool:
    """Whether to jam the sample of this step. ``is_spending``: the last one was jammed."""
    needed = 1.0 if is_spending else max(1.0, budget.burst)
    return bool(spent + needed <= allowance(budget.kappa, budget.duty, step + 1))


class WindowBudget(Struct, frozen=True):
    """No window of t steps loses over κ + t·duty samples, nor over ``longest_burst`` in a row."""

    kappa: float
    duty: float
    longest_burst: int


class Assessment(Struct, frozen=True):
    """A pattern of losses against a certificate. With no certificate, only the first three.

    Any finite attack fits the budget for some κ, at the price ``cost`` in the bound. But κ counts
    credit that was saved while the bound rested on its floor, so the verdict is ``peak_bound``.
    """

    count: int
    duty: float
    longest_burst: int
    within_duty: bool | None = None
    budget_duty: float | None = None
    kappa: float | None = None
    cost: float | None = None  # (ω_a/ω₁)^κ; None if it overflows
    log10_cost: float | None = None
    rate: float | None = None
    ultimate_bound: float | None = None  # where the error ends up,
    ultimate_budget: WindowBudget | None = None  # if the losses keep to this for ever
    peak_bound: float | None = None  # the most that error_bound can reach

    def without_promises(self) -> "Assessment":
        return structs.replace(self, ultimate_bound=None, ultimate_budget=None, peak_bound=None)


def assess(
    lost: Flags, certificate: Certificate | None, x0_bound: float, duty: float | None = None
) -> Assessment:
    """Hold a flag for each step against a budget of this ``duty``, or the certified one."""
    steps = np.flatnonzero(lost)
    burst = _longest_burst(lost)
    share = len(steps) / max(1, len(lost))
    if certificate is None:
        return Assessment(len(steps), share, burst)
    duty = certificate.max_duty if duty is None else duty
    kappa = float(excess_losses(steps, duty).max(initial=0.0))
    log_cost = kappa * certificate.loss_cost
    peak = peak_bound(certificate, x0_bound, lost, burst)
    within_duty = is_within_duty(share, certificate)
    settles = within_duty and not may_diverge(peak, x0_bound)
    ultimate, budget = _ultimate_bound(steps, burst, certificate) if settles else (None, None)
    return Assessment(
        count=len(steps),
        duty=share,
        longest_burst=burst,
        within_duty=within_duty,
        budget_duty=duty,
        kappa=kappa,
        cost=math.exp(log_cost) if log_cost < _LARGEST_LOG else None,
        log10_cost=log_cost / math.log(10),
        rate=certificate.rate(duty),
        ultimate_bound=ultimate,
        ultimate_budget=budget,
        peak_bound=peak,
    )


def is_within_duty(share: float, certificate: Certificate) -> bool:
    return share < certificate.max_duty or certificate.max_duty == 1


def _longest_burst(lost: Flags) -> int:
    padded = np.concatenate(([False], lost, [False]))
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return int((edges[1::2] - edges[::2]).max(initial=0))


def may_diverge(peak: float | None, x0_bound: float) -> bool:
    """Whether the certificate lets the error reach the size at which a run is called diverged."""
    return peak is None or peak >= STATE_LIMIT * x0_bound


def excess_losses(lost: Integers, duty: float) -> Any:
    """Φ(0, s) − s·duty, just after each loss."""
    return np.arange(1, len(lost) + 1) - allowance(0.0, duty, lost + 1)


def _ultimate_bound(
    lost: Integers, burst: int, certificate: Certificate
) -> tuple[float | None, WindowBudget | None]:
    """Where the error ends up, b (ω_a/ω₁)^κ / (1 − rate), and the budget that this holds for.

    A budget counted from step 0 lets a patient jammer save up for a burst of any length, during
    which the disturbance grows without bound.
    """
    if not len(lost):
        return certificate.ultimate_bound, WindowBudget(0.0, 0.0, 0)
    choices = []
    for share in (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99):
        duty = share * certificate.max_duty
        kappa = worst_window(lost, duty)
        log_gain = kappa * certificate.loss_cost - math.log1p(-certificate.rate(duty))
        choices.append((log_gain, kappa, duty))
    log_gain, kappa, duty = min(choices)
    bound = settled_bound(certificate, burst, math.exp(min(log_gain, _LARGEST_LOG)))
    return (None, None) if bound is None else (bound, WindowBudget(kappa, duty, burst))


class FrequencyAndDuration(Struct, frozen=True):
    """In any window of t steps, at most η + t/τ_D bursts begin and κ + t/T steps are jammed.

    τ_D and T are the pattern's averages, and None if it is empty. η and κ are the least for them.
    """

    eta: float
    tau_d: float | None
    kappa: float
    T: float | None


def frequency_and_duration(jammed: Flags) -> FrequencyAndDuration:
    steps = np.flatnonzero(jammed)
    if not len(steps):
        return FrequencyAndDuration(0.0, None, 0.0, None)
    starts = steps[np.diff(steps, prepend=-2) > 1]
    tau_d, T = len(jammed) / len(starts), len(jammed) / len(steps)
    # A burst begins in an instant, so the window around one has no length of its own.
    eta = worst_window(starts, 1 / tau_d) + 1 / tau_d
    return FrequencyAndDuration(eta, tau_d, worst_window(steps, 1 / T), T)


def worst_window(steps: Integers, rate: float) -> float:
    """The most by which the count of these steps in a window exceeds rate × its length."""
    after = excess_losses(steps, rate)
    return float((after - np.minimum.accumulate(after - (1 - rate))).max())
