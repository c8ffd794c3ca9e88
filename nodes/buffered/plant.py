"""The plant node, on either clock."""

from collections import deque

from ...base.arrays import Vector
from ...protocol.messages import CONTROLLER, Ack, Clock, Inputs, Message, Role, Stop, Tick
from ...theory.scheme import CoderState
from ..clocked_plant import ClockedPlant, LivedStep
from ..coder import Taken
from ..journal import ACKNOWLEDGED
from ..node import Sends
from ..plant import PlantNode
from .actuator import Actuator, report_bits


class BufferedLockstepPlant(PlantNode):
    """A sample is answered by its inputs and its ACK, or by a ``Clock`` in place of either."""

    def prepare(self) -> None:
        self.actuator = Actuator(self.scheme, self.timing.fallback)
        self._sample: tuple[Vector | None, Vector, int | None] = (None, (), None)
        self._awaited = self._flags = 0

    def coder_state(self) -> CoderState:
        return self.actuator.course.state

    def start(self, now: float) -> Sends:
        super().start(now)
        return self._run_to_next_sample()

    def receive(self, sender: Role, message: Message, now: float) -> Sends:
        if (
            not isinstance(message, Inputs | Ack | Clock)
            or message.step != self.step
            or not self._awaited
        ):
            raise self.unexpected(sender, message, f"step {self.step} awaits no such message")
        if isinstance(message, Inputs):
            self.actuator.read(message)
        elif isinstance(message, Ack):
            self._flags = ACKNOWLEDGED
        self._awaited -= 1
        if self._awaited:
            return ()
        self.now = now
        self._live_step(*self._sample, self._flags)
        return self._run_to_next_sample()

    def _live_step(self, x: Vector | None, y: Vector, index: int | None, flags: int) -> None:
        wanted, how = self.actuator.take_input(self.step)
        u, saturated = self.limits.limited(wanted)
        self.apply_step(u)
        self.log(x, y, u, index, self.actuator.course.taken.popleft(), flags | how | saturated)
        self.step += 1

    def _run_to_next_sample(self) -> Sends:
        while True:
            x, is_due = self.plant.state(), self.actuator.is_due(self.step)
            self.ending = self.diverged(x) if is_due or self.past_limit(x) else None
            if self.ending is None and self.step == self.timing.steps:
                self.ending = Stop("completed")
            if self.ending is not None:
                return ()
            y = self.plant.measure()
            if self.actuator.needs_sample(self.step, y):
                break
            self._live_step(x, y, None, 0)
        frame, index = self.actuator.encode(self.step, y)
        self._sample, self._flags, self._awaited = (x, y, index), 0, 2 if self.scheme.acks else 1
        self.batch.extra_bits += report_bits(frame) if self.timing.inputs_can_be_lost else 0
        return (self.sealed(frame),)


class BufferedRealtimePlant(ClockedPlant):
    # Longer than the controller waits for an index, and still within the step.
    patience = 0.85

    def prepare(self) -> None:
        super().prepare()
        self.actuator = Actuator(self.scheme, self.timing.fallback)

    def coder_state(self) -> CoderState:
        return self.actuator.course.state

    def settled(self) -> deque[Taken]:
        return self.actuator.course.taken

    def has_input(self, step: LivedStep) -> bool:
        return not self.actuator.needs_sample(self.step, step.y)

    def ask(self, step: LivedStep) -> Sends:
        frame, step.index = self.actuator.encode(self.step, step.y)
        self.batch.extra_bits += report_bits(frame) if self.timing.inputs_can_be_lost else 0
        return self.sealed(frame), (CONTROLLER, Tick(self.step))

    def take_input(self) -> tuple[Vector, int]:
        return self.actuator.take_input(self.step)

    def receive(self, sender: Role, message: Message, now: float) -> Sends:
        if not isinstance(message, Inputs | Ack) or message.step > self.step:
            raise self.unexpected(sender, message, f"this is step {self.step}, in real time")
        step = self.current
        if step is None or message.step < self.step:
            return ()
        if isinstance(message, Ack):
            step.flags |= ACKNOWLEDGED
        elif self.actuator.read(message):
            step.round_trip = now - step.began
            self.apply_period(step)
        return ()
