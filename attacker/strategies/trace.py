"""Plays back a recorded pattern, one flag a step."""

import math
from random import Random
from typing import Any

from ...base.errors import InputError
from ...base.settings import NonNegative, Table
from ..strategy import BlindStrategy, Extent, Kind, Part, Request, Strategy
from .file import FileKind


class Playback(BlindStrategy):
    def __init__(self, flags: str, loop: bool) -> None:
        self._flags = flags
        self._loop = loop

    def jams(self, step: int, sampled: bool) -> bool:
        place = step % len(self._flags) if self._loop else step
        return self._flags[place : place + 1] == "1"


class TraceKind(Kind):
    """Plays back a recorded pattern of losses."""

    name = "trace"
    implied_by = "flags"

    flags: str
    """A flag for each step, with 1 for a jammed one: a list, or text such as "0011"."""
    loop: bool = False
    """If true, the pattern starts again when it ends. If not, later steps lose nothing."""
    delays: list[NonNegative] = []  # noqa: RUF012
    """The seconds that each step's packet took. A log with latencies fills this in."""

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        if "file" in settings:
            return FileKind.plan(settings, request)
        if "flags" in settings:
            settings = settings | {"flags": _as_text(settings["flags"])}
        return super().plan(settings, request)

    def extent(self) -> Extent:
        recorded = math.inf if self.loop else len(self.flags)
        return Extent(first=self.flags.find("1"), end=self.flags.rfind("1") + 1, recorded=recorded)

    def build(self, rng: Random) -> Strategy:
        return Playback(self.flags, self.loop)


def _as_text(flags: Any) -> str:
    if not isinstance(flags, str | list) or not flags:
        raise InputError('attack.flags must be a list such as [0, 1, 1], or text such as "011"')
    for number, flag in enumerate(flags, start=1):
        if flag not in ("0", "1", 0, 1):
            raise InputError(f"attack.flags, entry {number}: {flag!r} must be 0 or 1")
    return flags if isinstance(flags, str) else "".join(str(int(flag)) for flag in flags)
