"""The quantizer: a point in a box becomes an index, and the index becomes its cell's centre.

Each axis is cut into N cells, numbered from below, and index = 1 + Σ cellᵢ·Nⁱ. A box may also
have several sizes, each twice the last. The index then names the least that holds y, in one more
digit: a shared exponent, as in a block of floating-point numbers.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any, Final, TypeAlias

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
    """The number of the cell that holds the value on one axis, or OUTSIDE."""
    position = (value - centre) / half_width
    if not -1.0 <= position <= 1.0:
        return OUTSIDE
    cell = int((position + 1.0) * 0.5 * levels)
    return cell if cell < levels else levels - 1


@small_kernel
def middle_of(cell: int, centre: float, half_width: float, levels: int) -> float:
    """The value that a cell stands for, on one axis."""
    return centre + half_width * ((2 * cell + 1 - levels) / levels)


@small_kernel
def in_range(value: float) -> float:
    """A forged double may spell anything, and must not take the estimate out of range."""
    return value if abs(value) <= _LARGEST else 0.0


@small_kernel
def exponent_for(y: Any, centre: Any, half_widths: Any, sizes: int) -> int:
    """The number of the least size that holds y, or of the largest."""
    if sizes == 1:
        return 0
    furthest = 0.0
    for i in range(len(y)):
        furthest = max(furthest, abs(y[i] - centre[i]) / half_widths[i])
    if furthest == 0:
        return 0
    doublings = math.frexp(furthest)[1]  # of the box as given, which is the middle size
    return min(max(doublings + sizes // 2, 0), sizes - 1)


@small_kernel
def stretch_of(exponent: int, sizes: int) -> float:
    """By what the box is multiplied. The middle size is the box as given."""
    return math.ldexp(1.0, exponent - sizes // 2) if sizes > 1 else 1.0


def encode(y: Sequence[float], box: Box, levels: int, sizes: int = 1) -> int:
    """The index of the cell that holds y, or OVERFLOW if the box does not."""
    if levels == UNQUANTIZED:
        return 1 + int.from_bytes(struct.pack(f"<{len(y)}d", *y), "little")
    centres, half_widths = box
    exponent = exponent_for(y, centres, half_widths, sizes)
    stretch = stretch_of(exponent, sizes)
    index = 1
    weight = 1
    for value, centre, half_width in zip(y, centres, half_widths, strict=True):
        cell = cell_of(value, centre, stretch * half_width, levels)
        if cell == OUTSIDE:
            return OVERFLOW
        index += weight * cell
        weight *= levels
    return index + weight * exponent


def decode(index: int, box: Box, levels: int, sizes: int = 1) -> list[float]:
    """The centre of the cell that ``index`` names."""
    centres, half_widths = box
    outputs = len(centres)
    exponent, digits = divmod(index - 1, levels**outputs)
    if exponent >= sizes:
        most = f"{levels}^{outputs}"
        if sizes > 1:
            most += f" × {sizes}"
        raise ProtocolError(f"an index that names no cell: it must be at most {most}")
    if levels == UNQUANTIZED and exponent == 0:
        doubles = struct.unpack(f"<{outputs}d", digits.to_bytes(8 * outputs, "little"))
        return [in_range(value) for value in doubles]
    stretch = stretch_of(exponent, sizes)
    q = []
    for axis in range(outputs):
        cell = digits % levels
        digits //= levels
        q.append(middle_of(cell, centres[axis], stretch * half_widths[axis], levels))
    return q


def index_bits(levels: int, outputs: int, sizes: int = 1) -> int:
    """The bits that one sample needs: every cell, and the overflow index."""
    if levels == UNQUANTIZED:
        return 64 * outputs
    return int(sizes * levels**outputs).bit_length()


def index_to_bytes(index: int) -> bytes:
    """Big-endian, because an index can be wider than msgpack's 64-bit integers."""
    length = (index.bit_length() + 7) // 8
    return index.to_bytes(length or 1)  # index 0 takes a byte too


def index_from_bytes(value: bytes) -> int:
    return int.from_bytes(value)


class Grid(Struct, frozen=True, omit_defaults=True):
    """The cells of a box: ``levels`` on each of its axes."""

    levels: int
    outputs: int
    sizes: int = 1  # of the box; the cells are those within one size

    def cells_of(self, index: int) -> list[int]:
        """The cell on each axis, for an index that is no overflow."""
        return [(index - 1) // self.levels**axis % self.levels for axis in range(self.outputs)]

    def index_of(self, cells: Sequence[int]) -> int:
        """An exponent may follow the cells, as one more digit."""
        return 1 + sum(cell * int(self.levels**axis) for axis, cell in enumerate(cells))

    def holds(self, index: int) -> bool:
        """Whether the index names a cell, or an overflow."""
        return bool(0 <= index <= self.sizes * self.levels**self.outputs)
