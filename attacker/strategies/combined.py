"""Several attacks at once: a step is jammed when any of them jams it."""

from ...base.errors import errors_at
from ...base.settings import Table, parse
from ..strategy import Kind, Part, Request


class CombinedKind(Kind):
    name = "combined"
    implied_by = "parts"

    parts: list[Table]

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        parts = []
        for number, table in enumerate(parse(settings, cls, "attack").parts, start=1):
            with errors_at(f"attack part {number}"):
                parts += request.plan_part(table)
        return parts
