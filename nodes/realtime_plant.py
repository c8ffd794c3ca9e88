"""The plant node in real time. It owns the clock, and waits for nobody past a deadline.

How it works. A step goes through three stages.

1. *It begins* when the clock says so, and y is measured. If its input is already here, the trigger
   has skipped it. If not, the plant asks for one with a ``Tick``, and sends a sample unless the
   trigger has told it to wait.
2. *It is applied* as soon as its input arrives. If a period passes first, the actuator falls back.
3. *It is logged* once the decoder's verdict on it is known, which may be many steps later.

The encoder moves only on those verdicts. To encode while some are outstanding, it guesses that all
such steps went unmeasured. If that is wrong, the index names a history that did not happen, and
the decoder ignores it: a wrong guess costs one sample, and never splits the copies.
"""

from collections import deque
from contextlib import suppress

from ..base.arrays import Vector
from ..base.errors import RunError
from ..protocol.messages import (
    CONTROLLER,
    Ack,
    Inputs,
    Message,
    NextSample,
    Role,
    Stop,
    Tick,
)
from ..theory.scheme import CoderState
from .clocked_plant import ClockedPlant, LivedStep
from .coder import Taken
from .encoder import Encoder, fallback_input
from .journal import FELL_BACK, LATE_INPUT, UNCONFIRMED
from .node import Sends


class RealtimePlant(ClockedPlant):
    def prepare(self) -> None:
        super().prepare()
        self.coder = Encoder(self.scheme)
        self._waiting_inputs: dict[int, Vector] = {}
        self._last_input: Vector = [0.0] * self.n_inputs
        self._next = NextSample(0, 0)

    def coder_state(self) -> CoderState:
        return self.coder.guess(self.step).state

    def settled(self) -> deque[Taken]:
        return self.coder.taken

    def has_input(self, step: LivedStep) -> bool:
        return self.step in self._waiting_inputs

    def ask(self, step: LivedStep) -> Sends:
        coder = self.coder
        promised = self._next.step if self._next.sample == coder.sample and coder.holding else 0
        if self.step >= max(promised, coder.step):
            frame, step.index = coder.encode(self.step, step.y)
            yield self.sealed(frame)
        yield CONTROLLER, Tick(self.step)

    def take_input(self) -> tuple[Vector, int]:
        u, flags = self._waiting_inputs.pop(self.step, ()), 0
        if not u:
            u = fallback_input(self.timing.fallback, self._last_input, self.timing.periods)
            flags = LATE_INPUT | FELL_BACK
        self._last_input = u[-self.n_inputs :]
        return u, flags

    def receive(self, sender: Role, message: Message, now: float) -> Sends:
        coder = self.coder
        if type(message) is NextSample:
            if message.sample >= self._next.sample:
                self._next = message
        elif type(message) is Ack:
            coder.acknowledge(message.step, message.value)
        elif type(message) is Inputs and message.step <= self.step:
            width, end = coder.width, coder.read(message)
            for step in range(self.step + bool(self.applied), end):
                first = (step - message.step) * width
                self._waiting_inputs[step] = message.values[first : first + width]
        else:
            raise self.unexpected(sender, message, f"this is step {self.step}, in real time")
        self._note_round_trip(now)
        if self.current and self.has_input(self.current):
            self.apply_period(self.current)
        self.log_settled()
        return ()

    def finish(self, ending: Stop) -> Sends:
        with suppress(RunError):  # a full disk must not keep the plant from its safe stop
            self.log_settled()
            for step in self.unlogged:
                step.flags |= UNCONFIRMED
            self.coder.coast(self.step)
            self.log_settled()
        return super().finish(ending)

    def _note_round_trip(self, now: float) -> None:
        """From a sample to the first news that it was accepted."""
        back = self.step - self.coder.sample
        if 0 <= back <= len(self.unlogged):
            step = self.unlogged[-back] if back else self.current
            if step and step.round_trip is None:
                step.round_trip = now - step.began
