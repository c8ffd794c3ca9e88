"""Moves the sample by some cells along each output's axis, as far as the box allows."""

import operator

from ...base.errors import InputError
from ...protocol.quantizer import OVERFLOW, UNQUANTIZED, Grid
from ..effect import Effect, EffectKind


class Bias(Effect):
    def __init__(self, grid: Grid, shifts: list[int]) -> None:
        self._grid = grid
        self._shifts = shifts

    def forge(self, step: int, index: int) -> int:
        if index == OVERFLOW:
            return index
        grid = self._grid
        cells = grid.cells_of(index)
        shifted = map(operator.add, cells, self._shifts)
        moved = [min(max(cell, 0), grid.levels - 1) for cell in shifted]
        return index - grid.index_of(cells) + grid.index_of(moved)  # any exponent stays


class BiasKind(EffectKind):
    """Moves the sample by some cells of the quantizer. It needs ``control.levels``."""

    name = "bias"

    cells: int | list[int]
    """How many cells to move the sample: one number for all outputs, or one for each."""

    def build(self, grid: Grid) -> Effect:
        if grid.levels == UNQUANTIZED:
            raise InputError(
                "a bias moves an index by cells, and there are none; give control.levels"
            )
        shifts = [self.cells] * grid.outputs if isinstance(self.cells, int) else self.cells
        if len(shifts) != grid.outputs:
            raise InputError(f"attack.cells must be one whole number, or {grid.outputs}")
        return Bias(grid, shifts)
