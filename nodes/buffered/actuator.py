"""The plant's encoder, and the buffer of planned inputs that its actuator plays."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from msgspec import structs

from ...base.arrays import Vector
from ...base.kernels import kernel
from ...protocol import quantizer
from ...protocol.errors import ProtocolError
from ...protocol.messages import MAX_FALLBACKS, Index, Inputs
from ...theory.scheme import RunningScheme
from ..encoder import steps_in
from ..journal import DIVERTED, FELL_BACK, UNANSWERED
from ..node import Fallback
from .course import Course


class Actuator:
    """A step is ``encode`` and then ``read``, if it needs a sample; and then ``take_input``."""

    def __init__(self, scheme: RunningScheme[Any], fallback: Fallback) -> None:
        self.course = Course(scheme, fallback)
        self._width = scheme.periods * scheme.model.inputs
        self._plan = Inputs(0, [], None, None)
        self._fallbacks: list[tuple[int, int]] = []  # since the last sample that counted
        self._unanswered: Index | None = None
        self._due = 0  # the step at which the last sample goes out of force

    def is_due(self, step: int) -> bool:
        return step >= self._due

    def needs_sample(self, step: int, y: Vector) -> bool:
        return self.is_due(step) or bool(self.course.scheme.triggers(self.course.state, y))

    def encode(self, step: int, y: Vector) -> tuple[Index, int]:
        """The frame for the sample y, and the index in it."""
        course = self.course
        value = quantizer.encode(y, course.box(), course.scheme.levels)
        as_bytes, fallbacks = quantizer.index_to_bytes(value), self._fallbacks.copy()
        self._unanswered = Index(step, course.sample, course.held, as_bytes, fallbacks)
        return self._unanswered, value

    def read(self, inputs: Inputs) -> bool:
        """Whether these inputs answer the sample in hand. Any others are too late."""
        steps, index, course = steps_in(inputs, self._width), self._unanswered, self.course
        if index is None or inputs.step != index.step:
            return False
        self._unanswered = None
        if inputs.sample == index.step:
            if not (inputs.value and inputs.held and inputs.held <= steps):
                raise ProtocolError(f"the inputs for step {index.step} do not cover its sample")
            course.accept(structs.replace(index, value=inputs.value))
            self._plan, self._fallbacks, self._due = inputs, [], index.step + inputs.held
        # Once an index has no room for another fallback, the actuator stays in the present one.
        elif inputs.sample == course.sample and len(self._fallbacks) < MAX_FALLBACKS:
            self._plan = inputs
        return True

    def take_input(self, step: int) -> tuple[Vector, int]:
        """What to apply at this step, and the journal's flags for it."""
        first = (step - self._plan.step) * self._width
        planned = self._plan.values[first : first + self._width]
        flags, self._unanswered = UNANSWERED if self._unanswered else 0, None
        if step < self._due:
            self.course.hold(step + 1)
            return planned, flags
        instead, diverted = self.course.go_on(falls_back=not planned)
        if planned:
            return planned, flags
        goes_on = self._fallbacks and self._fallbacks[-1][1] == step
        self._fallbacks.append((self._fallbacks.pop()[0] if goes_on else step, step + 1))
        return instead, flags | FELL_BACK | (DIVERTED if diverted else 0)


def report_bits(index: Index) -> int:
    edges = [index.sample + index.held - 1, *chain.from_iterable(index.fallbacks)]
    return bits_to_report(edges)


@kernel
def bits_to_report(edges: Sequence[int]) -> int:
    """What an index says of the inputs, in Elias's gamma code for each count of steps.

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
