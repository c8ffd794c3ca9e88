"""The quantizer: a point in a box becomes an index, and the index becomes its cell's centre.

Each axis is cut into N cells, numbered from below, and index = 1 + Σ cellᵢ·Nⁱ.
"""

import struct
from collections.abc import Sequence
from typing import Final, TypeAlias

from msgspec import Struct

from ..base.kernels import small_kernel
from .errors import ProtocolError

OVERFLOW: Final = 0
# With this many levels there is no box: a cell is the bits of a double.
UNQUANTIZED: Final = 2**64
OUTSIDE: Final = -1  # in place of a cell
_LARGEST: Final = 1e100

Box: TypeAlias = tuple[Sequence[float], Sequence[float]]
"""The centre and the half-width of each axis."""


@small_kernel
def cell_of(value: float, centre: float, half_width: float, levels: int) -> int:
    """On one axis."""
    position = (value - centre) / half_width
    if not -1.0 <= position <= 1.0:
        return OUTSIDE
    cell = int((position + 1.0) * 0.5 * levels)
    return cell if cell < levels else levels - 1


@small_kernel
def middle_of(cell: int, centre: float, half_width: float, levels: int) -> float:
    return centre + half_width * ((2 * cell + 1 - levels) / levels)


@small_kernel
def in_range(value: float) -> float:
    """A forged double may spell anything, and must not take the estimate out of range."""
    return value if abs(value) <= _LARGEST else 0.0


def encode(y: Sequence[float], box: Box, levels: int) -> int:
    """The index of the cell that holds y, or OVERFLOW if the box does not."""
    if levels == UNQUANTIZED:
        return 1 + int.from_bytes(struct.pack(f"<{len(y)}d", *y), "little")
    index, weight = 1, 1
    for value, centre, half_width in zip(y, *box, strict=True):
        cell = cell_of(value, centre, half_width, levels)
        if cell == OUTSIDE:
            return OVERFLOW
        index += weight * cell
        weight *= levels
    return index


def decode(index: int, box: Box, levels: int) -> list[float]:
    """The centre of the cell that ``index`` names."""
    if levels == UNQUANTIZED and index <= levels ** len(box[0]):
        doubles = struct.unpack(f"<{len(box[0])}d", (index - 1).to_bytes(8 * len(box[0]), "little"))
        return [in_range(value) for value in doubles]
    rest, q = index - 1, []
    for centre, half_width in zip(*box, strict=True):
        rest, cell = divmod(rest, levels)
        q.append(middle_of(cell, centre, half_width, levels))
    if rest:
        raise ProtocolError(f"an index that names no cell: it must be at most {levels}^{len(q)}")
    return q


def index_bits(levels: int, outputs: int) -> int:
    """The bits that one sample needs: every cell, and the overflow index."""
    return 64 * outputs if levels == UNQUANTIZED else int(levels**outputs).bit_length()


def index_to_bytes(index: int) -> bytes:
    """Big-endian, because an index can be wider than msgpack's 64-bit integers."""
    return index.to_bytes((index.bit_length() + 7) // 8 or 1)


def index_from_bytes(value: bytes) -> int:
    return int.from_bytes(value)


class Grid(Struct, frozen=True):
    """The cells of a box: ``levels`` on each of its axes."""

    levels: int
    outputs: int

    def cells_of(self, index: int) -> list[int]:
        return [(index - 1) // self.levels**axis % self.levels for axis in range(self.outputs)]

    def index_of(self, cells: Sequence[int]) -> int:
        return 1 + sum(cell * int(self.levels**axis) for axis, cell in enumerate(cells))

    def holds(self, index: int) -> bool:
        return bool(0 <= index <= self.levels**self.outputs)
