"""The plant's buffer of planned inputs, and the copy of the coder that follows what it applies."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from ..base.arrays import Vector
from ..base.kernels import kernel
from ..protocol import quantizer
from ..protocol.errors import ProtocolError
from ..protocol.messages import MAX_FALLBACKS, Index, Inputs
from ..theory.scheme import RunningScheme
from .coder import Coder, CoderStep
from .node import Timing


class Actuator:
    """The plant's encoder and its buffer of planned inputs.

    Every step ends with ``take_step``. One with a sample has ``encode`` and perhaps ``read`` first.
    """

    def __init__(self, scheme: RunningScheme[Any], timing: Timing) -> None:
        self.coder = Coder(scheme, timing.fallback)
        self.next_sample = 0  # the step at which the last sample goes out of force
        self._timing = timing
        self._width = scheme.periods * scheme.model.inputs  # the numbers in a step's inputs
        # The inputs of the next steps. With a deadline of d steps, the first d are zero.
        self.committed: deque[Vector] = deque()
        for _ in range(timing.deadline_steps):
            self.committed.append([0.0] * self._width)
        self._plan = Inputs(0, [], None, None)
        self._sent = b""  # the index of the last sample,
        self._in_flight_until = 0  # and the step at which its deadline ends
        self._accepted: CoderStep | None = None  # this step, if its sample has counted

    def needs_sample(self, number: int, y: Vector) -> bool:
        """Whether the sensor is to sample y, at the step of this number."""
        if number < self._in_flight_until:  # one sample is in flight at a time
            return False
        if number >= self.next_sample:
            return True
        if not self._timing.event_triggered:
            return False
        return bool(self.coder.scheme.triggers(self.coder.state, y))

    def encode(self, y: Vector) -> tuple[Index, int]:
        """Return the frame for the sample y, and the index in it."""
        coder = self.coder
        index = quantizer.encode(y, coder.box(), coder.scheme.levels, coder.scheme.box_sizes)
        self._sent = quantizer.index_to_bytes(index)
        self._in_flight_until = coder.step + self._timing.deadline_steps
        return Index(coder.step, coder.sample, coder.held, self._sent, coder.fallbacks), index

    def read(self, inputs: Inputs) -> bool:
        """Take the inputs that answer this step's sample. Returns whether the sample counts."""
        steps, extra = divmod(len(inputs.values), self._width)
        if extra > 0 or steps == 0 or not all(map(math.isfinite, inputs.values)):
            raise ProtocolError(
                f"the inputs of step {inputs.step} are no multiple of {self._width} finite numbers"
            )
        if inputs.sample is None:
            inputs = self._with_implied_sample(inputs)

        if inputs.sample != inputs.step:  # it is more of an earlier plan
            # Once an index has no room for another fallback, the actuator stays in the present one.
            has_room = len(self.coder.fallbacks) < MAX_FALLBACKS
            if inputs.sample == self.coder.sample and has_room:
                self._plan = inputs
            return False

        if not (inputs.value and inputs.held and inputs.held <= steps):
            raise ProtocolError(f"the inputs for step {inputs.step} do not cover its sample")
        self._plan = inputs
        self.next_sample = inputs.step + inputs.held
        # The decoder's index is taken and not the one that was sent, in case it was forged.
        self._accepted = self.coder.accept(inputs.value)
        return True

    def _with_implied_sample(self, inputs: Inputs) -> Inputs:
        """With no ACKs, the inputs themselves may show which sample they rest on."""
        held = implied_hold(inputs.values, self._width)
        sample = inputs.step if held else self.coder.sample
        return Inputs(inputs.step, inputs.values, sample, held, self._sent)

    def take_step(self, number: int) -> CoderStep:
        """Commit the inputs of the step of this number. Returns what the coder made of the step."""
        first = (number - self._plan.step) * self._width
        planned = self._plan.values[first : first + self._width]
        if self._accepted is not None:
            step = self._accepted
            self._accepted = None
        elif number < self.next_sample:
            step = self.coder.hold()
        else:
            step = self.coder.predict(falls_back=not planned)
        self.committed.append(planned if step.fallback is None else step.fallback)
        return step


def implied_hold(values: list[float], width: int) -> int:
    """Return for how many steps these inputs rest on a new sample, which is 0 if there is none.

    It is for a scheme with no ACKs, which sends zeros for each step that has no sample in force.
    """
    steps = len(values) // width
    for step in range(steps):
        if not any(values[step * width : (step + 1) * width]):
            return step
    return steps


def report_bits(index: Index) -> int:
    """Return the number of bits with which this index says what the actuator applied."""
    edges = [index.sample + index.held - 1]
    for start, end in index.fallbacks:
        edges += [start, end]
    return bits_to_report(edges)


@kernel
def bits_to_report(edges: Sequence[int]) -> int:
    """Return the length of Elias's gamma code for the counts of steps between these edges.

    ``edges`` are the last step with a sample in force, and then each fallback's start and end.
    One more bit says whether the last sample counted.
    """
    bits = 1 + _gamma_bits(len(edges) // 2 + 1)
    for i in range(1, len(edges)):
        bits += _gamma_bits(edges[i] - edges[i - 1] + 1)
    return bits


@kernel
def _gamma_bits(count: int) -> int:
    """Return the length of the code for one count: 2⌊log₂ count⌋ + 1."""
    bits = 1
    while count > 1:
        bits += 2
        count //= 2
    return bits
