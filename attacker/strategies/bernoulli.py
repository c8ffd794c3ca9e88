"""Jams each step independently."""

from random import Random

import numpy as np

from ...base.arrays import Flags
from ...base.settings import Probability
from ...theory.linear.loss_chain import LossChain
from ..strategy import BlindStrategy, Kind, Strategy


class Bernoulli(BlindStrategy):
    def __init__(self, rng: Random, probability: float) -> None:
        self._rng = rng
        self._probability = probability

    def jams(self, step: int, sampled: bool) -> bool:
        return self._rng.random() < self._probability

    def pattern(self, steps: range) -> Flags:
        """The same draws, made in bulk: ``random`` takes 27 and 26 bits of two 32-bit words."""
        words = np.frombuffer(self._rng.randbytes(8 * len(steps)), "<u4")
        high_bits = words[0::2] >> 5
        low_bits = words[1::2] >> 6
        jammed: Flags = high_bits * 2.0**26 + low_bits < self._probability * 2.0**53
        return jammed


class BernoulliKind(Kind):
    """Jams each step independently."""

    name = "bernoulli"

    probability: Probability
    """The probability that a step is jammed, from 0 to 1."""

    def loss_chain(self) -> LossChain:
        return LossChain.independent(self.probability)

    def build(self, rng: Random) -> Strategy:
        return Bernoulli(rng, self.probability)
