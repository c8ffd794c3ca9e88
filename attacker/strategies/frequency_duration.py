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
    name = "frequency-duration"
    times = ("tau_d", "kappa")

    eta: Annotated[float, Meta(ge=1)]
    tau_d: Positive
    kappa: Positive
    T: Annotated[float, Meta(gt=1)]
    probability: Probability = 0.1  # that a burst begins, at a step where it may

    def build(self, rng: Random) -> Strategy:
        if self.kappa + 1 / self.T < 1:
            raise InputError("attack.kappa is too small to allow one jammed step; raise it to 1")
        return FrequencyDuration(rng, self)


class FrequencyDuration(BlindStrategy):
    def __init__(self, rng: Random, budget: FrequencyDurationKind) -> None:
        self._draw, self._budget = rng.random, budget
        self._bursts, self._steps = budget.eta, budget.kappa
        self._keep: float | None = None  # in a burst: the steps in the bucket at which it ends

    def jams(self, step: int, sampled: bool) -> bool:
        budget = self._budget
        self._bursts = min(self._bursts + 1 / budget.tau_d, budget.eta)
        self._steps = min(self._steps, budget.kappa) + 1 / budget.T
        if self._keep is not None and self._steps - 1 < self._keep:
            self._keep = None
        elif (
            self._keep is None
            and min(self._bursts, self._steps) >= 1
            and self._draw() < budget.probability
        ):
            self._bursts -= 1
            self._keep = self._draw() * (self._steps - 1)
        if self._keep is not None:
            self._steps -= 1
        return self._keep is not None
