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

import copy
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
    scheme: RunningScheme[Any]
    fallback: Fallback
    state: Any = None  # the scheme's, from its start
    sample: int = NO_SAMPLE
    held: int = 0
    step: int = 0
    fallbacks: list[tuple[int, int]] = []
    last_index: bytes | None = None  # the last sample's index
    last: CoderStep | None = None
    # Once the actuator has left the controller's plan: the state that the plan rests on.
    _planned: CoderState | None = None
    _box: quantizer.Box | None = None

    def __post_init__(self) -> None:
        self.state = self.scheme.start()

    def copy(self) -> Self:
        return copy.copy(self)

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
        return step.fallback or as_floats(self.scheme.inputs(step.controlling, step.measured))

    def accept(self, value: bytes) -> CoderStep:
        """Take this step with the sample of this index. An overflow only widens the box."""
        scheme, before, index = self.scheme, self.state, quantizer.index_from_bytes(value)
        if index == quantizer.OVERFLOW:
            step, after = CoderStep(before, before, False, True), scheme.zoom_out(before)
        else:
            q = quantizer.decode(index, self.box(), scheme.levels, scheme.box_sizes)
            corrected = scheme.correct(before, q)
            step, after = CoderStep(before, corrected, True, True), scheme.hold(corrected)
        self.sample, self.held, self.last_index = self.step, 1, value
        self.fallbacks, self._planned = [], None
        return self._advance(step, after)

    def hold(self) -> CoderStep:
        """Take this step with the last sample still in force."""
        if not self.is_holding or self.held >= self.scheme.tau_max:
            raise ProtocolError(f"the sample of step {self.sample} cannot cover step {self.step}")
        self.held += 1
        return self._advance(CoderStep(self.state, self.state, True), self.scheme.hold(self.state))

    def predict(self, falls_back: bool = False) -> CoderStep:
        """Take this step unmeasured, under the planned inputs or under the actuator's fallback."""
        scheme, state = self.scheme, self.state
        plan = state if self._planned is None else self._planned
        step = CoderStep(state, plan, False)
        if falls_back:
            planned = self.inputs_of(step)
            last = self.inputs_of(self.last) if self.last else [0.0] * len(planned)
            holds = self.fallback == "hold"
            step.fallback, step.diverted = fall_back(last, planned, scheme.periods, holds)
            self._note_fallback()
        if self._planned is None and not step.diverted:
            return self._advance(step, scheme.coast(state))
        self._planned = scheme.coast(plan)
        return self._advance(step, scheme.coast_with(state, self.inputs_of(step)))

    def leads_to(self, index: Index) -> bool:
        """Whether this history can go on to the one that ``index`` names, with no other sample."""
        if index.sample != self.sample or index.step < max(self.step, index.sample + index.held):
            return False
        so_far = [
            (start, min(end, self.step)) for start, end in index.fallbacks if start < self.step
        ]
        can_hold_on = self.is_holding and self.held < index.held <= self.scheme.tau_max
        return so_far == self.fallbacks and (index.held == self.held or can_hold_on)

    def catch_up(self, index: Index) -> None:
        """Go on to the history that ``index`` names, to which this one must lead."""
        while self.held < index.held:
            self.hold()
        while self.step < index.step:
            self.predict(any(start <= self.step < end for start, end in index.fallbacks))

    def _advance(self, step: CoderStep, after: CoderState) -> CoderStep:
        self.state, self.last, self._box = after, step, None
        self.step += 1
        return step

    def _note_fallback(self) -> None:
        """The list is replaced and not changed, since copies and frames share it."""
        if self.fallbacks and self.fallbacks[-1][1] == self.step:
            self.fallbacks = [*self.fallbacks[:-1], (self.fallbacks[-1][0], self.step + 1)]
        else:
            self.fallbacks = [*self.fallbacks, (self.step, self.step + 1)]
