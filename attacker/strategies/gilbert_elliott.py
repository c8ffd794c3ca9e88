"""Bursts from a two-state Markov chain, which starts in its good state."""

from random import Random

import numpy as np

from ...base.settings import Probability
from ...theory.linear.loss_chain import LossChain
from ..strategy import BlindStrategy, Kind, Strategy


class GilbertElliottKind(Kind):
    """Jams as a channel with a good and a bad state does. It starts in the good one."""

    name = "gilbert-elliott"

    to_bad: Probability
    """The probability, at each step, that the good state turns bad."""
    to_good: Probability
    """The probability, at each step, that the bad state turns good."""
    loss_bad: Probability = 1.0
    """The probability that a step in the bad state is jammed."""
    loss_good: Probability = 0.0
    """The probability that a step in the good state is jammed."""

    def loss_chain(self) -> LossChain:
        if not self.to_bad:
            return LossChain.independent(self.loss_good)
        moves = [[1 - self.to_bad, self.to_bad], [self.to_good, 1 - self.to_good]]
        return LossChain(np.array(moves), np.array([self.loss_good, self.loss_bad]))

    def build(self, rng: Random) -> Strategy:
        return GilbertElliott(rng, self)


class GilbertElliott(BlindStrategy):
    def __init__(self, rng: Random, chances: GilbertElliottKind) -> None:
        self._draw = rng.random
        self._chances = chances
        self._is_bad = False

    def jams(self, step: int, sampled: bool) -> bool:
        chances = self._chances
        chance_of_change = chances.to_good if self._is_bad else chances.to_bad
        if self._draw() < chance_of_change:
            self._is_bad = not self._is_bad
        chance_of_loss = chances.loss_bad if self._is_bad else chances.loss_good
        return self._draw() < chance_of_loss
