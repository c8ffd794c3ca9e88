"""No attack."""

from ...base.settings import Table, parse
from ..strategy import Kind, Part, Request


class NoAttackKind(Kind):
    name = "none"

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        parse(settings, cls, "attack")
        return []
