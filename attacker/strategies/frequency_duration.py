"""Random bursts within the budget of De Persis and Tesi.

In any window of t steps, at most η + t/τ_D bursts begin, and at most κ + t/T steps are jammed. Each
limit is a bucket that holds at most η or κ, and refills at its rate.
"""

from random import Random
from typing import Annotated

from msgspec import Meta

from ...base.errors import InputError
from ...base.settings import Positive, Probability
from ..strategy import BlindStrategy, Kind, Strategy


class FrequencyDurationKind(Kind):
    """Jams in random bursts, within the budget of De Persis and Tesi."""

    name = "frequency-duration"
    times = ("tau_d", "kappa")

    eta: Annotated[float, Meta(ge=1)]
    """η: in any t steps, at most η + t/τ_D bursts begin. At least 1."""
    tau_d: Positive
    """τ_D: the least average time from one burst to the next, in ``attack.unit``."""
    kappa: Positive
    """κ: in any t steps, at most κ + t/T steps are jammed. It is in ``attack.unit``."""
    T: Annotated[float, Meta(gt=1)]
    """T: in the long run, at most one step in T is jammed. Above 1."""
    probability: Probability = 0.1
    """The probability that a burst begins, at a step where the budget allows one."""

    def build(self, rng: Random) -> Strategy:
        if self.kappa + 1 / self.T < 1:
            raise InputError("attack.kappa is too small to allow one jammed step; raise it to 1")
        return FrequencyDuration(rng, self)


class FrequencyDuration(BlindStrategy):
    def __init__(self, rng: Random, budget: FrequencyDurationKind) -> None:
        self._draw = rng.random
        self._budget = budget
        self._bursts_left = budget.eta
        self._steps_left = budget.kappa
        self._is_jamming = False
        self._steps_to_keep = 0.0  # the present burst ends when only these are left

    def jams(self, step: int, sampled: bool) -> bool:
        budget = self._budget
        self._bursts_left = min(self._bursts_left + 1 / budget.tau_d, budget.eta)
        self._steps_left = min(self._steps_left, budget.kappa) + 1 / budget.T
        if self._is_jamming:
            self._is_jamming = self._steps_left - 1 >= self._steps_to_keep
        elif min(self._bursts_left, self._steps_left) >= 1 and self._draw() < budget.probability:
            self._is_jamming = True
            self._bursts_left -= 1
            self._steps_to_keep = self._draw() * (self._steps_left - 1)
        if self._is_jamming:
            self._steps_left -= 1
        return self._is_jamming
