"""Plays back a recorded pattern, one flag a step."""

from random import Random

from .base import Settings, Strategy


class Trace(Strategy):
    def __init__(self, flags: str, loop: bool) -> None:
        self._flags, self._loop = flags, loop

    def jams(self, step: int, sampled: bool) -> bool:
        place = step % len(self._flags) if self._loop else step
        return self._flags[place : place + 1] == "1"


class TraceSettings(Settings):
    flags: str
    loop: bool = False

    def build(self, rng: Random) -> Strategy:
        return Trace(self.flags, self.loop)
