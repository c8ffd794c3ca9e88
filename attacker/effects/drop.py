"""Denial of service: the index never arrives."""

from ...protocol.quantizer import Grid
from ..effect import Effect, EffectKind


class Drop(Effect):
    def forge(self, step: int, index: int) -> None:
        return None


class DropKind(EffectKind):
    name = "drop"

    def build(self, grid: Grid) -> Effect:
        return Drop()
