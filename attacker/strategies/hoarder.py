"""Saves its budget until it can pay for ``burst`` losses, then jams until it is spent."""

from random import Random

from ...base.settings import Positive
from ..budget import Budget
from ..strategy import Strategy
from .greedy import Budgeted, GreedyKind


class HoarderKind(GreedyKind):
    """Saves the budget of ``greedy`` for a burst, and then jams until it is spent."""

    name = "hoarder"
    times = ("burst",)

    burst: Positive = 20.0
    """The number of losses that it saves for. With ``attack.unit``, their time."""

    def build(self, rng: Random) -> Strategy:
        return Budgeted(Budget(self.kappa, self.duty, self.burst))
