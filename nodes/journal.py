"""What the plant node logs, in batches, so that its memory does not grow with the run."""

import math
from collections.abc import Callable
from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np
from msgspec import Struct

from ..base.arrays import Flags, Matrix
from ..protocol.messages import Status

# The flags of a step.
SAMPLED: Final = 1  # the sensor sent an index,
DELIVERED: Final = 2  # and it counted
UNMEASURED: Final = 4  # no sample was in force
SATURATED: Final = 32  # some input was at its limit
FELL_BACK: Final = 64  # the actuator had no input,
DIVERTED: Final = 128  # and what it applied instead was not what the controller had planned
ACKNOWLEDGED: Final = 256  # the sample arrived, even if it was undone for want of its inputs
UNANSWERED: Final = 512  # no inputs came for this sample in time
ARRIVED: Final = DELIVERED | ACKNOWLEDGED

BATCH_STEPS: Final = 1024

Number: TypeAlias = float | None  # JSON has no NaN


class Shape(NamedTuple):
    """The sizes of a step's vectors."""

    states: int
    outputs: int
    inputs: int
    periods: int

    @property
    def width(self) -> int:
        """The numbers that are logged of a step."""
        return 2 * self.states + self.outputs + self.periods * self.inputs + 1


class Numbers(NamedTuple):
    """A row for each step of a batch."""

    x: Matrix
    xhat: Matrix
    y: Matrix
    u: Matrix
    error_bound: Matrix

    def errors(self) -> Matrix:
        """‖x − x̂‖∞ at each step."""
        errors: Matrix = np.abs(self.x - self.xhat).max(axis=1)
        return errors


def lost_steps(flags: Any) -> Flags:
    """Return which steps a certificate counts as lost, and those that lost an event's sample.

    An overflow is unmeasured too, but voids the certificate instead.
    """
    needed_a_sample = (flags & (UNMEASURED | SAMPLED)) != 0
    got_none = (flags & DELIVERED) == 0
    lost: Flags = needed_a_sample & got_none
    return lost


class Batch(Struct, tag=True):
    """Consecutive steps. ``numbers`` has each step's in turn, in the order of ``Numbers``."""

    numbers: list[Any] = []
    flags: list[int] = []
    indices: list[int] = []  # one for each sampled step
    timing: list[tuple[float, Number]] = []  # real time: how late it began, and its round trip
    states_within: list[Any] = []  # x at the start of each step's later input periods
    extra_bits: int = 0  # what the indices carried beside their values
    packed: bytes = b""  # in place of ``numbers``: the same, as little-endian doubles

    def arrays(self, shape: Shape) -> Numbers:
        steps = len(self.flags)
        if self.packed:
            values = np.frombuffer(self.packed, "<f8")
        else:  # an interrupt may have come between a step's numbers and its flags
            values = np.array(self.numbers[: steps * shape.width], dtype=float)
        rows = values.reshape(steps, shape.width)
        return split_up(np.asfortranarray(rows), shape)

    def within(self, shape: Shape) -> Matrix:
        """``states_within``, by step and by period. A journal of format 2 has no period."""
        later_periods = shape.periods - 1 if self.states_within else 0
        size = (len(self.flags), later_periods, shape.states)
        return np.array(self.states_within[: math.prod(size)], dtype=float).reshape(size)


def split_up(rows: Matrix, shape: Shape) -> Numbers:
    """``rows`` has a step's numbers in each, in the order of ``Numbers``."""
    first_xhat = shape.states
    first_y = first_xhat + shape.states
    first_u = first_y + shape.outputs
    return Numbers(
        x=rows[:, :first_xhat],
        xhat=rows[:, first_xhat:first_y],
        y=rows[:, first_y:first_u],
        u=rows[:, first_u:-1],
        error_bound=rows[:, -1],
    )


class Outcome(Struct, frozen=True, tag=True):
    """How the run ended, as the plant saw it."""

    status: Status
    reason: str
    seconds: float = 0.0
    final_state: list[Number] = []
    # How often a user's plant left its model, or hid its state; None if the plant left no word.
    model_violations: int | None = None
    unchecked_steps: int | None = None
    round_trips: dict[int, int] = {}  # in real time: how many took each number of steps


Sink: TypeAlias = Callable[[Batch | Outcome], None]
