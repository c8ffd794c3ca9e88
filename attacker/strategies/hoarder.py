"""Saves its budget until it can pay for ``burst`` losses, then jams until it is spent."""

from random import Random

from ...base.settings import Positive
from ..budget import Budget
from ..strategy import Strategy
from .greedy import Budgeted, GreedyKind


class HoarderKind(GreedyKind):
    name = "hoarder"
    times = ("burst",)

    burst: Positive = 20.0

    def build(self, rng: Random) -> Strategy:
        return Budgeted(Budget(self.kappa, self.duty, self.burst))
