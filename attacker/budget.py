"""The paper's DoS budget, Φ(0, s) ≤ κ + s·duty, and what a pattern of losses needs of it."""

from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from ..base.arrays import Flags, Integers
from ..base.kernels import small_kernel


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


def excess_losses(lost: Integers, duty: float) -> Any:
    """Return Φ(0, s) − s·duty just after each loss, given the steps of the losses."""
    return np.arange(1, len(lost) + 1) - allowance(0.0, duty, lost + 1)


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
    tau_d = len(jammed) / len(starts)
    T = len(jammed) / len(steps)
    # A burst begins in an instant, so the window around one has no length of its own.
    eta = worst_window(starts, 1 / tau_d) + 1 / tau_d
    return FrequencyAndDuration(eta, tau_d, worst_window(steps, 1 / T), T)


def worst_window(steps: Integers, rate: float) -> float:
    """Return the most by which the count of these steps in a window exceeds rate × its length."""
    after_each = excess_losses(steps, rate)
    before_each = after_each - (1 - rate)
    return float((after_each - np.minimum.accumulate(before_each)).max())
