"""Plays back a recorded pattern, one flag a step."""

import math
from random import Random
from typing import Any

from ...base.errors import InputError
from ...base.settings import NonNegative, Table
from ..strategy import BlindStrategy, Extent, Kind, Part, Request, Strategy
from .file import FileKind


class Trace(BlindStrategy):
    def __init__(self, flags: str, loop: bool) -> None:
        self._flags, self._loop = flags, loop

    def jams(self, step: int, sampled: bool) -> bool:
        place = step % len(self._flags) if self._loop else step
        return self._flags[place : place + 1] == "1"


class TraceKind(Kind):
    name = "trace"
    implied_by = "flags"

    flags: str
    loop: bool = False
    delays: list[NonNegative] = []  # the seconds that each step's packet took  # noqa: RUF012

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        if "file" in settings:
            return FileKind.plan(settings, request)
        as_text = {"flags": _as_text(settings["flags"])} if "flags" in settings else {}
        return super().plan(settings | as_text, request)

    def extent(self) -> Extent:
        recorded = math.inf if self.loop else len(self.flags)
        return Extent(self.flags.find("1"), self.flags.rfind("1") + 1, recorded)

    def build(self, rng: Random) -> Strategy:
        return Trace(self.flags, self.loop)


def _as_text(flags: Any) -> str:
    if not isinstance(flags, str | list) or not flags:
        raise InputError('attack.flags must be a list such as [0, 1, 1], or text such as "011"')
    for number, flag in enumerate(flags, start=1):
        if flag not in ("0", "1", 0, 1):
            raise InputError(f"attack.flags, entry {number}: {flag!r} must be 0 or 1")
    return flags if isinstance(flags, str) else "".join(str(int(flag)) for flag in flags)
