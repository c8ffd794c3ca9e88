"""The plant node in lockstep, where nothing waits on a timer."""

from ..base.arrays import Vector
from ..protocol.messages import Ack, Clock, Inputs, Message, NextSample, Role, Stop
from ..theory.kernel_scheme import Stretch
from ..theory.scheme import CoderState
from .encoder import Encoder
from .node import Sends
from .plant import PlantNode
from .stretches import StretchRunner


class LockstepPlant(PlantNode):
    """Samples, waits for everything that the sample brings about, and runs on to the next."""

    def prepare(self) -> None:
        self.coder = Encoder(self.scheme)
        self._sample: tuple[Vector | None, Vector, int | None] = (None, (), None)
        self._slot_open = False
        self._frame: Inputs | None = None
        self._frame_end = 0  # the first step that it has no input for
        self._next: NextSample | None = None
        self._stretch: Stretch | None = None  # the held steps after this sample's own
        self._runner = StretchRunner.if_possible(self.scheme, self.setup)

    def coder_state(self) -> CoderState:
        return self.coder.state

    def start(self, now: float) -> Sends:
        super().start(now)
        return self._take_sample()

    def receive(self, sender: Role, message: Message, now: float) -> Sends:
        coder, step = self.coder, self.step
        if type(message) is Inputs and message.step == step and self._frame is None:
            self._frame = message
            if self._runner and message.sample == step and message.held:
                coder.acknowledge(step, message.value)
                self._hold_at_once(step + message.held)
            self._frame_end = coder.read(message)
        elif type(message) is NextSample and message.sample == step and self._next is None:
            self._next = message
        elif type(message) is Ack and message.step == step and self._slot_open:
            self._slot_open = False
            coder.acknowledge(step, message.value)
        elif type(message) is Clock and message.step == step and self._slot_open:
            self._slot_open = False
        else:
            raise self.unexpected(sender, message, f"step {step} awaits no such message")
        delivered = coder.sample == step
        if self._frame is None or self._slot_open or (delivered and self._next is None):
            if self._runner and self._next and delivered and self._frame is None:
                self._hold_at_once(self._next.step)  # while the controller does the same
                coder.get_ready()
            return ()
        due = self._next.step if self._next else step + 1
        if not due == self._frame_end == coder.step:
            raise self.unexpected(sender, message, f"the next sample is due at step {due}")
        end, values = min(due, self.timing.steps), self._frame.values
        self._run_until(step + 1 if self._stretch else end, values)
        if self._runner and self._stretch and self.step < end:
            held = values[coder.width : (end - step) * coder.width]
            self.step += self._runner.run(self.plant, self._stretch, held, self.batch)
            self.flush_if_full()
        self.now, self._frame, self._next, self._stretch = now, None, None, None
        return self._take_sample()

    def _hold_at_once(self, until: int) -> None:
        self._stretch = self.coder.hold_at_once(until) or self._stretch

    def _run_until(self, end: int, values: list[float]) -> None:
        plant, taken, width = self.plant, self.coder.taken, self.coder.width
        x, y, index = self._sample
        for first in range(0, (end - self.step) * width, width):
            if first:
                x, y, index = plant.state(), plant.measure(), None
                if self.past_limit(x):
                    return
            u, flags = self.limits.limited(values[first : first + width])
            self.apply_step(u)
            self.log(x, y, u, index, taken.popleft(), flags)
            self.step += 1

    def _take_sample(self) -> Sends:
        x = self.plant.state()
        # If the run ends in the middle of a wait, the coder's bound is of a step that never comes.
        is_due = self.step == self.coder.step
        self.ending = self.diverged(x) if is_due or self.past_limit(x) else None
        if self.ending is None and self.step == self.timing.steps:
            self.ending = Stop("completed")
        if self.ending is not None:
            return ()
        y = self.plant.measure()
        frame, index = self.coder.encode(self.step, y)
        self._sample, self._slot_open = (x, y, index), self.coder.scheme.acks
        return (self.sealed(frame),)
