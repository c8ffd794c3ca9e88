"""Jams each step independently."""

from random import Random

from ...base.settings import Probability
from ..strategy import Kind, Strategy


class Bernoulli(Strategy):
    def __init__(self, rng: Random, probability: float) -> None:
        self._draw, self._probability = rng.random, probability

    def jams(self, step: int, sampled: bool) -> bool:
        return self._draw() < self._probability


class BernoulliKind(Kind):
    name = "bernoulli"

    probability: Probability

    def build(self, rng: Random) -> Strategy:
        return Bernoulli(rng, self.probability)
