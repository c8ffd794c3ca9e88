"""The controller node: it decodes samples, acknowledges them, and plans the inputs.

How it works. It answers each step at which the plant samples, once. If the index arrives, it waits
for the trigger's word on the next sample, which may also come first, and answers with a new plan.
If not, it answers with more of the last plan.

In lockstep the jammer sends ``Silence`` in place of a jammed index, so nothing waits on a timer. In
real time the plant sends a ``Tick`` with each sample, and the index counts as lost half a period
later. With a deadline, nobody here knows how long the index may take. So a ``Tick`` is answered at
once with more of the last plan, and an index that follows it is answered as well.
"""

from typing import Any

from ..base.arrays import as_floats
from ..protocol.messages import (
    CONTROLLER,
    JAMMER,
    PLANT,
    Ack,
    Index,
    Inputs,
    Message,
    NextSample,
    Silence,
    Tick,
)
from ..theory.scheme import RunningScheme
from .actuator import implied_hold
from .clock import INDEX_WINDOW
from .coder import Coder
from .node import NEVER, Send, Sends, Timing, unexpected
from .receiver import Receiver


class ControllerNode(Receiver):
    role = CONTROLLER

    def __init__(
        self, timing: Timing, scheme: RunningScheme[Any], tag_key: bytes | None = None
    ) -> None:
        super().__init__(timing, scheme, tag_key)
        self._plan = _Plan(self.expected, timing, next_sample=0)
        self._next = NextSample(0, 0)  # the trigger's latest word
        self._last_tick = self._last_answer = -1  # steps

    def react(self, message: Message, now: float) -> Sends:
        if type(message) is NextSample:
            if not 0 < message.step - message.sample <= self.scheme.tau_max:
                raise unexpected(message, f"τ_max is {self.scheme.tau_max}")
            if message.sample >= self._next.sample:
                self._next = message
        elif not isinstance(message, Index | Silence | Tick) or message.step >= self.timing.steps:
            raise unexpected(message, f"the run has {self.timing.steps} steps")
        elif message.step <= self._last_answer:
            return
        elif isinstance(message, Silence):
            yield self._answer(message.step)
        elif isinstance(message, Tick) and self.timing.is_pipelined:
            if self.expected.sample < message.step:  # the index may yet come, and be answered too
                yield self._frame(message.step)
        elif isinstance(message, Tick):
            self._last_tick = max(self._last_tick, message.step)
            self.wake_at = now + INDEX_WINDOW * self.timing.period
        elif self.decode(message) and self.scheme.acks:
            yield JAMMER, Ack(message.step, message.value)
        sample = self.expected.sample
        has_index_and_wait = self._last_answer < sample == self._next.sample < self._next.step
        if has_index_and_wait:
            self._plan = _Plan(self.expected, self.timing, self._next.step)
            yield self._answer(sample)

    def wake(self, now: float) -> Sends:
        self.wake_at = NEVER
        awaits_trigger = self.expected.sample == self._last_tick
        if self._last_tick > self._last_answer and not awaits_trigger:
            yield self._answer(self._last_tick)

    def _answer(self, step: int) -> Send:
        self._last_answer = step
        return self._frame(step)

    def _frame(self, step: int) -> Send:
        frame = self._plan.frame_for(step)
        # With no ACKs, a frame says nothing of its sample where the inputs themselves show it.
        if not (self.scheme.acks or self.timing.inputs_can_be_lost):
            held = frame.held if frame.sample == step else 0
            if implied_hold(frame.values, self._plan.width) == held:
                frame = Inputs(step, frame.values, None, None)
        return JAMMER if self.timing.inputs_via_jammer else PLANT, frame


class _Plan:
    """The inputs after a coder's last sample, if no other comes. It moves that coder on."""

    def __init__(self, coder: Coder, timing: Timing, next_sample: int) -> None:
        self._coder, self._horizon, self._retry = coder, timing.horizon, max(1, timing.lag)
        self.width = coder.scheme.periods * coder.scheme.model.inputs  # the numbers in a step
        self._first = max(coder.sample, 0)  # the step that ``_values`` begin with
        self._values = list(coder.inputs_of(coder.last)) if coder.last else []
        while coder.step < next_sample:
            self._values += coder.inputs_of(coder.hold())

    def frame_for(self, step: int) -> Inputs:
        """From ``step`` to the horizon beyond the next sample."""
        coder = self._coder
        end = max(step + self._retry, coder.sample + coder.held) + self._horizon
        while coder.step < step:
            coder.predict()
        if self._place(end) > len(self._values):
            # Twice the horizon is worked out, so that a run of losses need not redo it each step.
            held = self._values[self._place(step) : self._place(coder.step)]
            ahead = coder.scheme.plan(coder.state, end + self._horizon - coder.step)
            self._first, self._values = step, [*held, *as_floats(ahead)]
        values = self._values[self._place(step) : self._place(end)]
        return Inputs(step, values, coder.sample, coder.held, coder.last_index)

    def _place(self, step: int) -> int:
        return (step - self._first) * self.width
