"""Bursts from a two-state Markov chain, which starts in its good state."""

from random import Random

from ...base.settings import Probability
from ..strategy import BlindStrategy, Kind, Strategy


class GilbertElliottKind(Kind):
    name = "gilbert-elliott"

    to_bad: Probability
    to_good: Probability
    loss_bad: Probability = 1.0
    loss_good: Probability = 0.0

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
