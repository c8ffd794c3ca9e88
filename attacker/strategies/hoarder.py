"""Saves its budget until it can pay for ``burst`` losses, then jams until it is spent."""

from random import Random

from ...base.settings import Positive
from ..budget import Budget
from ..strategy import Strategy
from .greedy import GreedyKind


class Hoarder(Strategy):
    def __init__(self, budget: Budget, burst: float) -> None:
        self._budget, self._burst, self._spending = budget, burst, False

    def jams(self, step: int, sampled: bool) -> bool:
        if not sampled:
            return False
        ready = self._spending or self._budget.affords(step, self._burst)
        self._spending = ready and self._budget.spend(step)
        return self._spending


class HoarderKind(GreedyKind):
    name = "hoarder"
    times = ("burst",)

    burst: Positive = 20.0

    def build(self, rng: Random) -> Strategy:
        return Hoarder(Budget(self.kappa, self.duty), self.burst)
