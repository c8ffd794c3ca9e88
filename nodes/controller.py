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

from ..protocol.messages import (
    CONTROLLER,
    JAMMER,
    PLANT,
    Ack,
    Index,
    Inputs,
    Message,
    NextSample,
    Role,
    Silence,
)
from ..theory.scheme import RunningScheme
from .actuator import implied_hold
from .clock import INDEX_WINDOW
from .node import NEVER, Send, Sends, Timing, unexpected
from .planner import Planner
from .receiver import SAMPLE_NEWS, Receiver


class ControllerNode(Receiver):
    role = CONTROLLER

    def __init__(
        self, timing: Timing, scheme: RunningScheme[Any], tag_key: bytes | None = None
    ) -> None:
        super().__init__(timing, scheme, tag_key)
        self._planner = Planner(self.expected, timing)
        self._next = NextSample(0, 0)  # the trigger's latest word; at first, one that means nothing
        self._last_tick = -1  # the step of the last tick
        self._last_answer = -1  # the last step that was answered for good
        self._inputs_go_to: Role = JAMMER if timing.inputs_via_jammer else PLANT
        # With no ACKs, a frame says nothing of its sample where the inputs themselves show it.
        self._may_leave_out_sample = not (scheme.acks or timing.inputs_can_be_lost)

    def react(self, message: Message, now: float) -> Sends:
        if type(message) is NextSample:
            self._note_next_sample(message)
        elif not isinstance(message, SAMPLE_NEWS) or message.step >= self.timing.steps:
            raise unexpected(message, f"the run has {self.timing.steps} steps")
        elif message.step <= self._last_answer:
            return
        elif type(message) is Index:
            is_taken = self.decode(message) is not None
            if is_taken and self.scheme.acks:
                yield JAMMER, Ack(message.step, message.value)
        elif type(message) is Silence:
            yield self._answer(message.step)
        else:
            yield from self._on_tick(message.step, now)

        # A sample is answered once both its index and the trigger's word on it are here.
        sample = self.expected.sample
        has_its_wait = self._next.sample == sample and self._next.step > sample
        if has_its_wait and sample > self._last_answer:
            self._planner.start_from(self.expected, self._next.step)
            yield self._answer(sample)

    def on_forgery(self, silence: Silence, now: float) -> Sends:
        if self.scheme.acks:  # the plant waits for an ACK, or for word that there is none
            yield JAMMER, silence
        yield from self.react(silence, now)

    def wake(self, now: float) -> Sends:
        """The last tick's index is overdue, unless it came and only the trigger's word is late."""
        self.wake_at = NEVER
        has_index = self.expected.sample == self._last_tick
        if self._last_tick > self._last_answer and not has_index:
            yield self._answer(self._last_tick)

    def _note_next_sample(self, word: NextSample) -> None:
        if not 0 < word.step - word.sample <= self.scheme.tau_max:
            raise unexpected(word, f"τ_max is {self.scheme.tau_max}")
        if word.sample >= self._next.sample:
            self._next = word

    def _on_tick(self, step: int, now: float) -> Sends:
        if not self.timing.is_pipelined:
            self._last_tick = max(self._last_tick, step)
            self.wake_at = now + INDEX_WINDOW * self.timing.period
        elif self.expected.sample < step:  # the index may yet come, and be answered too
            yield self._inputs_for(step)

    def _answer(self, step: int) -> Send:
        """Return the inputs for this step, and take no more news of it."""
        self._last_answer = step
        return self._inputs_for(step)

    def _inputs_for(self, step: int) -> Send:
        frame = self._planner.frame_for(step)
        if self._may_leave_out_sample:
            held = frame.held if frame.sample == step else 0
            if implied_hold(frame.values, self._planner.width) == held:
                frame = Inputs(step, frame.values, None, None)
        return self._inputs_go_to, frame
