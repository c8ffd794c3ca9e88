"""The plant's buffer of planned inputs, and the copy of the coder that follows what it applies."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

from ..base.arrays import Vector
from ..base.kernels import kernel
from ..protocol import quantizer
from ..protocol.errors import ProtocolError
from ..protocol.messages import MAX_FALLBACKS, Index, Inputs
from ..theory.scheme import RunningScheme
from .coder import Coder, CoderStep
from .node import Fallback


class Actuator:
    """The plant's encoder and its buffer of planned inputs.

    Every step ends with ``take_step``. One with a sample has ``encode`` and perhaps ``read`` first.
    """

    def __init__(self, scheme: RunningScheme[Any], fallback: Fallback) -> None:
        self.coder = Coder(scheme, fallback)
        self.next_sample = 0  # the step at which the last sample goes out of force
        self._width = scheme.periods * scheme.model.inputs  # the numbers in a step's inputs
        self._plan = Inputs(0, [], None, None)
        self._sent = b""  # the index of the last sample
        self._accepted: CoderStep | None = None  # this step, if its sample has counted

    def encode(self, y: Vector) -> tuple[Index, int]:
        """The frame for the sample y, and the index in it."""
        coder = self.coder
        index = quantizer.encode(y, coder.box(), coder.scheme.levels, coder.scheme.box_sizes)
        self._sent = quantizer.index_to_bytes(index)
        return Index(coder.step, coder.sample, coder.held, self._sent, coder.fallbacks), index

    def read(self, inputs: Inputs) -> bool:
        """Take the inputs that answer this step's sample. Returns whether the sample counts."""
        coder, (steps, extra) = self.coder, divmod(len(inputs.values), self._width)
        if extra or not steps or not all(map(math.isfinite, inputs.values)):
            raise ProtocolError(
                f"the inputs of step {inputs.step} are no multiple of {self._width} finite numbers"
            )
        # The decoder's index is taken and not the one that was sent, in case it was forged.
        sample, held, value = inputs.sample, inputs.held, inputs.value
        if sample is None:
            held, value = implied_hold(inputs.values, self._width), self._sent
            sample = inputs.step if held else coder.sample
        if sample == inputs.step:
            if not (value and held and held <= steps):
                raise ProtocolError(f"the inputs for step {inputs.step} do not cover its sample")
            self._plan = inputs
            self.next_sample = sample + held
            self._accepted = coder.accept(value)
        # Once an index has no room for another fallback, the actuator stays in the present one.
        elif sample == coder.sample and len(coder.fallbacks) < MAX_FALLBACKS:
            self._plan = inputs
        return sample == inputs.step

    def take_step(self, number: int) -> tuple[Vector, CoderStep]:
        """The inputs to apply at the step of this number, and what the coder made of it."""
        first = (number - self._plan.step) * self._width
        planned = self._plan.values[first : first + self._width]
        step, self._accepted = self._accepted, None
        if step is None:
            is_held = number < self.next_sample
            step = self.coder.hold() if is_held else self.coder.predict(falls_back=not planned)
        return step.fallback or planned, step


def implied_hold(values: list[float], width: int) -> int:
    """The steps that rest on a new sample, for a scheme with no ACKs: it sends zeros otherwise."""
    steps = len(values) // width
    return next((k for k in range(steps) if not any(values[k * width : (k + 1) * width])), steps)


def report_bits(index: Index) -> int:
    """The bits with which this index says what the actuator applied."""
    return bits_to_report([index.sample + index.held - 1, *chain.from_iterable(index.fallbacks)])


@kernel
def bits_to_report(edges: Sequence[int]) -> int:
    """The length of Elias's gamma code for the counts of steps between these edges.

    ``edges`` are the last step with a sample in force, and then each fallback's start and end.
    One more bit says whether the last sample counted.
    """
    bits = 1 + _gamma_bits(len(edges) // 2 + 1)
    for i in range(1, len(edges)):
        bits += _gamma_bits(edges[i] - edges[i - 1] + 1)
    return bits


@kernel
def _gamma_bits(count: int) -> int:
    bits = 1
    while count > 1:
        bits, count = bits + 2, count // 2
    return bits
