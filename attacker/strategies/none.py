"""No attack. With the direction "input" or "all", it still lets the inputs be jammed by hand."""

from random import Random

from ...base.settings import Table
from ..log import BITS_OF, INPUT
from ..strategy import BlindStrategy, Kind, Part, Request, Strategy


class NoAttack(BlindStrategy):
    def jams(self, step: int, sampled: bool) -> bool:
        return False


class NoAttackKind(Kind):
    """Jams nothing."""

    name = "none"

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        parts = super().plan(settings, request)
        return parts if BITS_OF[request.direction] & INPUT else []

    def build(self, rng: Random) -> Strategy:
        return NoAttack()
