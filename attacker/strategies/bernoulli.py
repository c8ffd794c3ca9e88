"""Jams each step independently."""

from random import Random

import numpy as np

from ...base.arrays import Flags
from ...base.settings import Probability
from ...theory.linear.loss_chain import LossChain
from ..strategy import BlindStrategy, Kind, Strategy


class Bernoulli(BlindStrategy):
    def __init__(self, rng: Random, probability: float) -> None:
        self._rng, self._probability = rng, probability

    def jams(self, step: int, sampled: bool) -> bool:
        return self._rng.random() < self._probability

    def pattern(self, steps: range) -> Flags:
        """The same draws, made in bulk: ``random`` takes 27 and 26 bits of two 32-bit words."""
        high, low = np.frombuffer(self._rng.randbytes(8 * len(steps)), "<u4").reshape(-1, 2).T
        jammed: Flags = (high >> 5) * 2.0**26 + (low >> 6) < self._probability * 2.0**53
        return jammed


class BernoulliKind(Kind):
    name = "bernoulli"

    probability: Probability

    def loss_chain(self) -> LossChain:
        return LossChain.independent(self.probability)

    def build(self, rng: Random) -> Strategy:
        return Bernoulli(rng, self.probability)
