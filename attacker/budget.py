"""The paper's DoS budget, Φ(0, s) ≤ κ + s·duty, and what a pattern of losses needs of it."""

import math
from typing import Any, TypeAlias

import numpy as np
from msgspec import Struct

from ..theory.certificates.certificate import Certificate

Steps: TypeAlias = np.ndarray[Any, np.dtype[np.int64]]

_LARGEST_LOG = 700.0


def allowance(kappa: float, duty: float, steps: Any) -> Any:
    """The losses that the budget allows in [0, steps)."""
    return kappa + steps * duty


class Budget:
    def __init__(self, kappa: float, duty: float) -> None:
        self._kappa, self._duty, self._spent = kappa, duty, 0

    def affords(self, step: int, losses: float) -> bool:
        return bool(self._spent + losses <= allowance(self._kappa, self._duty, step + 1))

    def spend(self, step: int) -> bool:
        """Pay for jamming this step, if the budget allows it."""
        paid = self.affords(step, 1)
        self._spent += paid
        return paid


class Assessment(Struct, frozen=True):
    """A pattern of losses against a certificate. With no certificate, only the first three.

    Any finite attack fits the budget for some κ, so the verdict is κ and its price: the error
    bound stays below ``cost`` · gain · x0_bound · ``rate``^s.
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
    ultimate_bound: float | None = None


def assess(
    lost: Steps, steps: int, certificate: Certificate | None, duty: float | None = None
) -> Assessment:
    """Hold the sorted ``lost`` steps against a budget of this ``duty``, or the certified one."""
    ends = np.flatnonzero(np.diff(lost, prepend=-2, append=-2) != 1)
    burst = int(np.diff(ends).max(initial=0))
    share = len(lost) / steps if steps else 0.0
    if certificate is None:
        return Assessment(len(lost), share, burst)
    duty = certificate.max_duty if duty is None else duty
    kappa = float(_overdraft(lost, duty).max(initial=0.0))
    log_cost = kappa * certificate.loss_cost
    return Assessment(
        count=len(lost),
        duty=share,
        longest_burst=burst,
        within_duty=share < certificate.max_duty,
        budget_duty=duty,
        kappa=kappa,
        cost=math.exp(log_cost) if log_cost < _LARGEST_LOG else None,
        log10_cost=log_cost / math.log(10),
        rate=certificate.rate(duty),
        ultimate_bound=_ultimate_bound(lost, burst, certificate),
    )


def _overdraft(lost: Steps, duty: float) -> Any:
    """Φ(0, s) − s·duty, just after each loss."""
    return np.arange(1, len(lost) + 1) - allowance(0.0, duty, lost + 1)


def _ultimate_bound(lost: Steps, burst: int, certificate: Certificate) -> float | None:
    """b (ω_a/ω₁)^κ / (1 − rate), with a κ that holds on every window and not only from step 0.

    A budget counted from step 0 lets a patient jammer save up for a burst of any length, during
    which the disturbance grows without bound.
    """
    if not certificate.inflow or not len(lost):
        return certificate.ultimate_bound
    inflow = certificate.inflow_for(burst)
    logs = []
    for share in (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99):
        duty = share * certificate.max_duty
        after = _overdraft(lost, duty)
        kappa = float((after - np.minimum.accumulate(after - (1 - duty))).max())
        logs.append(kappa * certificate.loss_cost - math.log1p(-certificate.rate(duty)))
    if inflow is None or min(logs) + math.log(inflow) > _LARGEST_LOG:
        return None
    return inflow * math.exp(min(logs))
