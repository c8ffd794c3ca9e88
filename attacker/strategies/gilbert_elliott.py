"""Bursts from a two-state Markov chain, which starts in its good state."""

from random import Random

import numpy as np

from ...base.settings import Probability
from ...theory.linear.loss_chain import LossChain
from ..strategy import BlindStrategy, Kind, Strategy


class GilbertElliottKind(Kind):
    name = "gilbert-elliott"

    to_bad: Probability
    to_good: Probability
    loss_bad: Probability = 1.0
    loss_good: Probability = 0.0

    def loss_chain(self) -> LossChain:
        if not self.to_bad:
            return LossChain.independent(self.loss_good)
        moves = [[1 - self.to_bad, self.to_bad], [self.to_good, 1 - self.to_good]]
        return LossChain(np.array(moves), np.array([self.loss_good, self.loss_bad]))

    def build(self, rng: Random) -> Strategy:
        return GilbertElliott(rng, self)


class GilbertElliott(BlindStrategy):
    def __init__(self, rng: Random, chances: GilbertElliottKind) -> None:
        self._draw, self._chances, self._bad = rng.random, chances, False

    def jams(self, step: int, sampled: bool) -> bool:
        chances = self._chances
        if self._draw() < (chances.to_good if self._bad else chances.to_bad):
            self._bad = not self._bad
        return self._draw() < (chances.loss_bad if self._bad else chances.loss_good)
