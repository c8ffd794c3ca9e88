"""What a certificate promises under one pattern of losses."""

import math
from typing import Final

import numpy as np
from msgspec import Struct, structs

from ....attacker.budget import excess_losses, worst_window
from ....base.arrays import Flags, Integers
from ....theory.certificate import STATE_LIMIT, Certificate
from ....theory.envelope import peak_bound, settled_bound
from .premises import Premises

_LARGEST_LOG: Final = 700.0  # a float overflows a little above e to this power
_SHARES_OF_MAX_DUTY: Final = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)  # tried for the ultimate bound


class WindowBudget(Struct, frozen=True):
    """No window of t steps loses over κ + t·duty samples, nor over ``longest_burst`` in a row."""

    kappa: float
    """The losses that a window may have on top of its share."""
    duty: float
    """The share of a window's steps that may lose a sample."""
    longest_burst: int
    """The most steps in a row that may lose a sample."""


class Assessment(Struct, frozen=True):
    """A pattern of losses against a certificate. With no certificate, only the first three.

    Any finite attack fits the budget for some κ, at the price ``cost`` in the bound. But κ counts
    credit that was saved while the bound rested on its floor, so the verdict is ``peak_bound``.
    """

    count: int
    """The steps that lost a sample."""
    duty: float
    """Their share of all steps, from 0 to 1."""
    longest_burst: int
    """The most such steps in a row."""
    within_duty: bool | None = None
    """Whether ``duty`` is below ``allowed_duty``."""
    budget_duty: float | None = None
    """The share for which ``kappa`` and ``rate`` are given. By default, ``max_duty``."""
    kappa: float | None = None
    """The least κ for which the first s steps never lose over κ + s·``budget_duty`` samples."""
    cost: float | None = None
    """(ω_a/ω₁)^κ, the factor by which κ raises the certified bound. Null if it is too large."""
    log10_cost: float | None = None
    """The logarithm of ``cost``, to the base 10."""
    rate: float | None = None
    """The certified decay in one step, when the share ``budget_duty`` of the steps is lost."""
    ultimate_bound: float | None = None
    """The size below which ‖x − x̂‖ ends, if the losses keep to ``ultimate_budget`` for ever."""
    ultimate_budget: WindowBudget | None = None
    """The losses for which ``ultimate_bound`` holds. These steps' losses keep to it."""
    peak_bound: float | None = None
    """The most that ``error_bound`` can reach under these losses. Null if nothing is promised."""
    proved_duty: float | None = None
    """The share of lost steps that is proved stable with rounding counted, in bursts of up to
    ``proved_longest_burst``. Null if no share is proved."""
    proved_longest_burst: int | None = None
    """The most lost steps in a row for which ``proved_duty`` holds. Null for any number."""
    allowed_duty: float | None = None
    """The share that the certificate allows in bursts as long as ``longest_burst``. In short
    bursts it may be above ``proved_duty``."""

    def without_promises(self) -> "Assessment":
        return structs.replace(self, ultimate_bound=None, ultimate_budget=None, peak_bound=None)


def assess(premises: Premises, lost: Flags, duty: float | None = None) -> Assessment:
    """Hold a flag for each step against a budget of this ``duty``, or of the certified one."""
    certificate = premises.certificate
    x0_bound = premises.x0_bound
    lost_steps = lost.nonzero()[0]
    burst = _longest_burst(lost_steps)
    share = len(lost_steps) / max(1, len(lost))
    if certificate is None:
        return Assessment(len(lost_steps), share, burst)
    if duty is None:
        duty = certificate.max_duty
    kappa = float(excess_losses(lost_steps, duty).max(initial=0.0))
    log_cost = kappa * certificate.loss_cost
    peak = peak_bound(certificate, x0_bound, lost, burst)
    allowed_duty = premises.allowed_duty(burst)
    within_duty = is_within_duty(share, allowed_duty)
    proved = premises.proved_share
    ultimate_bound = None
    ultimate_budget = None
    if within_duty and not may_diverge(peak, x0_bound):
        ultimate_bound, ultimate_budget = _ultimate_bound(lost_steps, burst, certificate)
    return Assessment(
        count=len(lost_steps),
        duty=share,
        longest_burst=burst,
        within_duty=within_duty,
        budget_duty=duty,
        kappa=kappa,
        cost=math.exp(log_cost) if log_cost < _LARGEST_LOG else None,
        log10_cost=log_cost / math.log(10),
        rate=certificate.rate(duty),
        ultimate_bound=ultimate_bound,
        ultimate_budget=ultimate_budget,
        peak_bound=peak,
        proved_duty=proved.duty if proved else None,
        proved_longest_burst=proved.longest_burst if proved else None,
        allowed_duty=allowed_duty,
    )


def is_within_duty(share: float, allowed_duty: float) -> bool:
    return share < allowed_duty or allowed_duty == 1


def may_diverge(peak: float | None, x0_bound: float) -> bool:
    """Whether the certificate lets the error reach the size at which a run is called diverged."""
    return peak is None or peak >= STATE_LIMIT * x0_bound


def _longest_burst(lost_steps: Integers) -> int:
    if not len(lost_steps):
        return 0
    # The steps of one burst all have the same number of delivered steps before them.
    delivered_before = lost_steps - np.arange(len(lost_steps))
    return int(np.bincount(delivered_before).max())


def _ultimate_bound(
    lost_steps: Integers, burst: int, certificate: Certificate
) -> tuple[float | None, WindowBudget | None]:
    """Return where the error ends up, b (ω_a/ω₁)^κ / (1 − rate), and the budget for which it does.

    The budget is for every window. One that is counted from step 0 would let a patient jammer save
    up for a burst of any length, during which the disturbance grows without bound.
    """
    if not len(lost_steps):
        return certificate.ultimate_bound, WindowBudget(0.0, 0.0, 0)
    choices = []
    for share in _SHARES_OF_MAX_DUTY:
        duty = share * certificate.max_duty
        kappa = worst_window(lost_steps, duty)
        log_gain = kappa * certificate.loss_cost - math.log1p(-certificate.rate(duty))
        choices.append((log_gain, kappa, duty))
    log_gain, kappa, duty = min(choices)
    bound = settled_bound(certificate, burst, math.exp(min(log_gain, _LARGEST_LOG)))
    if bound is None:
        return None, None
    return bound, WindowBudget(kappa, duty, burst)
