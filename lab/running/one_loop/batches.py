"""The arrays in which the one loop takes a batch of steps, and what they say afterwards."""

from collections.abc import Callable
from typing import Any, Final

import numpy as np

from ....base.arrays import count_of
from ....nodes.journal import SAMPLED, Shape, split_up
from ....nodes.plants.noise import NoiseSource
from ....protocol.quantizer import OVERFLOW, UNQUANTIZED, Grid, encode
from ...results.trace import Logged
from .jamming import BlindParts
from .loop import StepBatch

_NUMBERS_IN_A_BATCH: Final = 2**16  # so that a batch stays in the processor's cache
_LEAST_STEPS: Final = 512
_NO_TIMING: Final = np.empty((0, 2))


class Batches:
    """One set of arrays, which serves batch after batch and run after run.

    ``handle_to`` makes what machine code takes in place of the arrays. It is None if the loop is
    interpreted.
    """

    def __init__(
        self, shape: Shape, has_w: bool, has_v: bool, handle_to: Callable[[Any], Any] | None
    ) -> None:
        self._shape = shape
        self.size = _LEAST_STEPS  # the most steps in a batch
        if handle_to:
            self.size = max(_LEAST_STEPS, _NUMBERS_IN_A_BATCH // shape.width)
        self._arrays = StepBatch(
            w=np.empty((self.size, shape.periods, shape.states if has_w else 0)),
            v=np.empty((self.size, shape.outputs if has_v else 0)),
            attack=np.zeros(self.size, dtype=np.uint8),
            numbers=np.empty((shape.width, self.size)),
            states_within=np.empty((self.size, shape.periods - 1, shape.states)),
            flags=np.empty(self.size, dtype=np.int64),
            overflowed=np.zeros(self.size, dtype=bool),
            digits=np.zeros((self.size, shape.outputs + 1), dtype=np.int64),
        )
        self.handle = handle_to(self._arrays) if handle_to else None

    def begin(
        self, steps: range, jammers: BlindParts, w: NoiseSource | None, v: NoiseSource | None
    ) -> Any:
        """Draw what is known ahead of these steps. Returns the batch as ``run_steps`` takes it."""
        arrays = self._arrays
        count = len(steps)
        periods = self._shape.periods
        if w:
            arrays.w[:count] = w.take(count * periods).reshape(count, periods, -1)
        if v:
            arrays.v[:count] = v.take(count)
        jammers.write_log(steps, arrays.attack[:count])
        arrays.overflowed.fill(False)
        if self.handle:
            return self.handle
        # Interpreted code reads lists faster than arrays.
        return arrays._replace(w=arrays.w[:count].tolist(), v=arrays.v[:count].tolist())

    def logged(self, steps: range, step_seconds: float, report_bits: int, tag_bits: int) -> Logged:
        """The steps that the loop has just taken. The next batch overwrites these arrays.

        ``report_bits`` are for all the indices together, and ``tag_bits`` for each.
        """
        arrays = self._arrays
        count = len(steps)
        extra_bits = report_bits
        if tag_bits:
            extra_bits += tag_bits * count_of(arrays.flags[:count] & SAMPLED > 0)
        return Logged(
            step=np.arange(steps.start, steps.stop),
            step_seconds=step_seconds,
            numbers=split_up(arrays.numbers[:, :count].T, self._shape),
            states_within=arrays.states_within[:count],
            flags=arrays.flags[:count],
            attack=arrays.attack[:count],
            indices=[],
            overflows=arrays.overflowed[:count].nonzero()[0],
            timing=_NO_TIMING,
            extra_bits=extra_bits,
        )

    def indices(self, logged: Logged, grid: Grid) -> list[int]:
        """The index of each sample in the batch that was just logged."""
        rows = np.flatnonzero(logged.flagged(SAMPLED))
        if grid.levels == UNQUANTIZED:
            no_box = ((), ())
            return [encode(y, no_box, UNQUANTIZED) for y in logged.numbers.y[rows].tolist()]
        # As Python's integers, since an index can be wider than 64 bits.
        digits = self._arrays.digits[rows].T.astype(object)
        indices: Any = grid.index_of(list(digits))
        indices[self._arrays.overflowed[rows]] = OVERFLOW
        return list(indices)
