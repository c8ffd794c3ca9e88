"""The inputs that the controller plans after a sample."""

from ..base.arrays import as_floats
from ..protocol.messages import NO_SAMPLE, Inputs
from .coder import Coder
from .node import Timing


class Planner:
    """Works out the inputs after a coder's last sample, if no other comes, and moves it on."""

    def __init__(self, coder: Coder, timing: Timing) -> None:
        self.width = coder.scheme.periods * coder.scheme.model.inputs  # the numbers in a step
        self._horizon = timing.horizon
        self._least_gap = max(1, timing.deadline_steps)  # steps, from a lost sample to the next
        self.start_from(coder, next_sample=0)

    def start_from(self, coder: Coder, next_sample: int) -> None:
        """Begin a new plan, for the coder's new sample. That holds until ``next_sample``."""
        self._coder = coder
        self._first = 0 if coder.sample == NO_SAMPLE else coder.sample
        self._values: list[float] = []  # the inputs from the step ``_first`` on
        if coder.last is not None:
            self._values += coder.inputs_of(coder.last)
        while coder.step < next_sample:
            self._values += coder.inputs_of(coder.hold())

    def frame_for(self, step: int) -> Inputs:
        """Return the inputs from ``step`` to the horizon beyond the next sample."""
        coder = self._coder
        next_sample = max(step + self._least_gap, coder.sample + coder.held)
        end = next_sample + self._horizon
        while coder.step < step:
            coder.predict()
        if (end - self._first) * self.width > len(self._values):
            self._plan_ahead(step, end)
        return Inputs(step, self._between(step, end), coder.sample, coder.held, coder.last_index)

    def _plan_ahead(self, step: int, end: int) -> None:
        """Plan up to ``end`` and a horizon more, so that a burst need not redo it at each step."""
        coder = self._coder
        held = self._between(step, coder.step)
        predicted = coder.scheme.plan(coder.state, end + self._horizon - coder.step)
        self._first = step
        self._values = [*held, *as_floats(predicted)]

    def _between(self, start: int, end: int) -> list[float]:
        """The inputs of the steps from ``start`` up to ``end``."""
        return self._values[(start - self._first) * self.width : (end - self._first) * self.width]
