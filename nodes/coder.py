"""One copy of the coder's state. The plant, the controller and the trigger each keep one.

How it works. The scheme's state depends only on the samples that counted, on the steps for which
each was in force, and on the inputs that were applied. So four values, a *history*, name a state:

    sample     the step of the last sample that counted
    held       for how many steps that sample was in force
    step       the next step to take; those from sample + held on went unmeasured
    fallbacks  the intervals of those steps in which the actuator had no input

A copy moves on one step at a time, by ``accept``, ``hold`` or ``predict``, and never back. Two
copies that took the same indices and have the same history hold the same bits. An index names the
history that it was encoded against, so copies can lag but cannot disagree.
"""

from typing import Any, Self

from msgspec import Struct

from ..base.arrays import Vector, as_floats
from ..protocol import quantizer
from ..protocol.errors import ProtocolError
from ..protocol.messages import NO_SAMPLE, Index
from ..theory.scheme import CoderState, RunningScheme
from .fallback import fall_back
from .node import Fallback


class CoderStep(Struct, gc=False):
    """A step that a copy took."""

    before: CoderState  # the state before the step's sample, if it had one
    controlling: CoderState  # the state that sets the step's planned inputs
    measured: bool  # whether a sample was in force
    delivered: bool = False  # whether an index arrived at this very step
    fallback: Vector | None = None  # what the actuator applied, if it had no planned input
    diverted: bool = False  # whether that differs from the plan


class Coder(Struct):
    """The scheme's state, and the history that names it."""

    scheme: RunningScheme[Any]
    fallback: Fallback
    state: Any = None  # the scheme's, from its start
    sample: int = NO_SAMPLE
    held: int = 0
    step: int = 0
    fallbacks: list[tuple[int, int]] = []
    last_index: bytes | None = None  # the last sample's index
    last: CoderStep | None = None  # the last step that was taken
    # Once the actuator has left the controller's plan: the state that the plan rests on.
    _planned: CoderState | None = None
    _box: quantizer.Box | None = None  # this step's, once it has been worked out

    def __post_init__(self) -> None:
        self.state = self.scheme.start()

    def copy(self) -> Self:
        return self.__copy__()  # type: ignore[attr-defined, no-any-return]

    @property
    def is_holding(self) -> bool:
        """Whether the last sample has been in force at every step since it came."""
        return self.last is not None and self.last.measured

    def box(self) -> quantizer.Box:
        """The quantizer's box for a sample at this step."""
        if self._box is None:
            centre, half_widths = self.scheme.box(self.state)
            self._box = as_floats(centre), as_floats(half_widths)
        return self._box

    def inputs_of(self, step: CoderStep) -> Vector:
        """The inputs of a step that was taken: the fallback if it had one, or else the plan's."""
        if step.fallback is not None:
            return step.fallback
        return as_floats(self.scheme.inputs(step.controlling, step.measured))

    def accept(self, value: bytes) -> CoderStep:
        """Take this step with the sample of this index. An overflow only widens the box."""
        scheme = self.scheme
        index = quantizer.index_from_bytes(value)
        if index == quantizer.OVERFLOW:
            step = CoderStep(self.state, self.state, measured=False, delivered=True)
            after = scheme.zoom_out(self.state)
        else:
            q = quantizer.decode(index, self.box(), scheme.levels, scheme.box_sizes)
            corrected = scheme.correct(self.state, q)
            step = CoderStep(self.state, corrected, measured=True, delivered=True)
            after = scheme.hold(corrected)
        self.sample = self.step
        self.held = 1
        self.fallbacks = []
        self.last_index = value
        self._planned = None
        return self._advance(step, after)

    def hold(self) -> CoderStep:
        """Take this step with the last sample still in force."""
        if not self.is_holding or self.held >= self.scheme.tau_max:
            raise ProtocolError(f"the sample of step {self.sample} cannot cover step {self.step}")
        self.held += 1
        step = CoderStep(self.state, self.state, measured=True)
        return self._advance(step, self.scheme.hold(self.state))

    def predict(self, falls_back: bool = False) -> CoderStep:
        """Take this step unmeasured, under the planned inputs or under the actuator's fallback."""
        plan = self.state if self._planned is None else self._planned
        step = CoderStep(self.state, plan, measured=False)
        if falls_back:
            step.fallback, step.diverted = self._fallback_for(self.inputs_of(step))
            self._note_fallback()
        if self._planned is None and not step.diverted:
            return self._advance(step, self.scheme.coast(self.state))
        # The plan goes on as if it had been applied, and the estimate follows what really was.
        self._planned = self.scheme.coast(plan)
        return self._advance(step, self.scheme.coast_with(self.state, self.inputs_of(step)))

    def leads_to(self, index: Index) -> bool:
        """Whether this history can go on to the one that ``index`` names, with no other sample."""
        if index.sample != self.sample or index.step < self.step:
            return False
        if index.step < index.sample + index.held:
            return False
        if index.held != self.held:
            can_hold_on = self.is_holding and self.held < index.held <= self.scheme.tau_max
            if not can_hold_on:
                return False
        fallbacks_so_far = []
        for start, end in index.fallbacks:
            if start < self.step:
                fallbacks_so_far.append((start, min(end, self.step)))
        return fallbacks_so_far == self.fallbacks

    def catch_up(self, index: Index) -> None:
        """Go on to the history that ``index`` names, to which this one must lead."""
        while self.held < index.held:
            self.hold()
        while self.step < index.step:
            falls_back = any(start <= self.step < end for start, end in index.fallbacks)
            self.predict(falls_back)

    def _advance(self, step: CoderStep, after: CoderState) -> CoderStep:
        self.state = after
        self.last = step
        self.step += 1
        self._box = None
        return step

    def _fallback_for(self, planned: Vector) -> tuple[Vector, bool]:
        """Return what the actuator applies in place of these inputs, and whether that differs."""
        at_rest = [0.0] * len(planned)
        last = at_rest if self.last is None else self.inputs_of(self.last)
        return fall_back(last, planned, self.scheme.periods, holds=self.fallback == "hold")

    def _note_fallback(self) -> None:
        """Add this step to ``fallbacks``: to a new list, since copies and frames share the old."""
        earlier = self.fallbacks
        start = self.step
        if earlier and earlier[-1][1] == self.step:  # the last interval goes on
            start = earlier[-1][0]
            earlier = earlier[:-1]
        self.fallbacks = [*earlier, (start, self.step + 1)]
