"""Jams each step independently."""

from itertools import repeat, starmap
from random import Random

import numpy as np

from ...base.arrays import Flags
from ...base.settings import Probability
from ...theory.linear.loss_chain import LossChain
from ..strategy import BlindStrategy, Kind, Strategy


class Bernoulli(BlindStrategy):
    def __init__(self, rng: Random, probability: float) -> None:
        self._draw, self._probability = rng.random, probability

    def jams(self, step: int, sampled: bool) -> bool:
        return self._draw() < self._probability

    def pattern(self, steps: range) -> Flags:
        return np.fromiter(starmap(self._draw, repeat(())), float, len(steps)) < self._probability


class BernoulliKind(Kind):
    name = "bernoulli"

    probability: Probability

    def loss_chain(self) -> LossChain:
        return LossChain.independent(self.probability)

    def build(self, rng: Random) -> Strategy:
        return Bernoulli(rng, self.probability)
