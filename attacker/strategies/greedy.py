"""The paper's worst case: jams each sample as soon as the budget allows."""

from random import Random

from ...theory.settings import NonNegative, Probability
from ..budget import Budget
from .base import Settings, Strategy


class Greedy(Strategy):
    def __init__(self, budget: Budget) -> None:
        self._budget = budget

    def jams(self, step: int, sampled: bool) -> bool:
        return sampled and self._budget.spend(step)


class GreedySettings(Settings):
    adaptive = True

    duty: Probability
    kappa: NonNegative = 0.0

    def build(self, rng: Random) -> Strategy:
        return Greedy(Budget(self.kappa, self.duty))
