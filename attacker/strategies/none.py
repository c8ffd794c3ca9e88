"""No attack."""

from random import Random

from .base import Settings, Strategy


class NoAttack(Strategy):
    def jams(self, step: int, sampled: bool) -> bool:
        return False


class NoAttackSettings(Settings):
    def build(self, rng: Random) -> Strategy:
        return NoAttack()
