"""Sends the index of ``lag`` samples ago or, until there is one, the oldest that has passed."""

from collections import deque
from typing import Annotated

from msgspec import Meta

from ...protocol.quantizer import Grid
from ..effect import Effect, EffectKind


class Replay(Effect):
    def __init__(self, lag: int) -> None:
        self._seen: deque[int] = deque(maxlen=lag)

    def forge(self, step: int, index: int) -> int:
        return self._seen[0] if self._seen else index

    def see(self, step: int, index: int) -> None:
        self._seen.append(index)


class ReplayKind(EffectKind):
    """Sends an old index in place of the new one."""

    name = "replay"

    lag: Annotated[int, Meta(ge=1, le=10**6)] = 1
    """How many samples ago the index that is sent was taken. At most a million."""

    def build(self, grid: Grid) -> Effect:
        return Replay(self.lag)
