"""The plant node, with its sensor and encoder: what both clocks share, and lockstep."""

import math
from contextlib import suppress
from itertools import cycle
from typing import Any

from ..base.arrays import Vector, as_floats
from ..base.errors import RunError
from ..protocol.messages import JAMMER, PLANT, Ack, Clock, Inputs, Message, NextSample, Role, Stop
from ..theory.certificate import BOUND_LIMIT, STATE_LIMIT
from ..theory.linear.arithmetic import peak
from ..theory.scheme import CoderState, RunningScheme
from .coder import Taken
from .encoder import Encoder
from .journal import BATCH_STEPS, DELIVERED, SAMPLED, SATURATED, UNMEASURED, Batch, Outcome, Sink
from .linear_plant import LinearPlant
from .node import RECENT_STEPS, LiveStatus, Node, Sends, Timing
from .physics import Plant, PlantSetup
from .user_plant import UserPlant


class PlantNode(Node):
    role = PLANT

    def __init__(
        self, timing: Timing, scheme: RunningScheme[Any], setup: PlantSetup, sink: Sink
    ) -> None:
        super().__init__(timing)
        model = scheme.model
        self.coder = Encoder(scheme)
        self.step = 0
        self.plant: Plant
        self._switched_on = False
        self._setup, self._sink, self.batch = setup, sink, Batch()
        self.n_inputs = model.inputs
        self._input_limit = None if model.input_limit is None else model.input_limit.tolist()
        self._unknown = (math.nan,) * model.states
        self._limit = STATE_LIMIT * max(
            model.x0_bound, peak(setup.x0), model.disturbance, model.noise
        )
        self.began = self.now = 0.0
        self._size = math.nan
        self._lost, self._last_loss = 0, -math.inf

    def start(self, now: float) -> Sends:
        """Only now is the plant switched on, so that hardware never waits for a peer."""
        model, setup = self.coder.scheme.model, self._setup
        self.plant = (
            UserPlant(model, setup, setup.model) if setup.model else LinearPlant(model, setup)
        )
        self._switched_on = True
        self.began = self.now = now
        return ()

    def finish(self, ending: Stop) -> Sends:
        x, strayed, unseen = None, 0, 0
        if self._switched_on:
            with suppress(RunError):
                x = self.plant.state()
            try:
                self.plant.stop()
            except RunError as error:
                ending = Stop("failed", "; ".join(filter(None, [ending.reason, str(error)])))
            if isinstance(self.plant, UserPlant):
                strayed, unseen = self.plant.strayed, self.plant.unseen
        self.ending = Stop(ending.status, ending.reason, self.step)
        self.flush()
        seconds = max(0.0, self.now - self.began)
        self._sink(Outcome(ending.status, ending.reason, seconds, list(x or ()), strayed, unseen))
        return ()

    def flush(self) -> None:
        if self.batch.flags:
            self._sink(self.batch)
            self.batch = Batch()

    def status(self) -> LiveStatus:
        return LiveStatus(
            step=self.step,
            steps=self.timing.steps,
            norm=float(self._size),
            bound=float(self.coder.guess(self.step).state.bound),
            lost=self._lost,
            losing=self.step - self._last_loss <= RECENT_STEPS,
        )

    def limited(self, u: Vector) -> tuple[Vector, int]:
        """What the actuator makes of a step's inputs, and the flag for that."""
        if self._input_limit is None:
            return u, 0
        pairs = list(zip(u, cycle(self._input_limit), strict=False))
        flag = SATURATED if any(abs(value) >= limit for value, limit in pairs) else 0
        return [min(max(value, -limit), limit) for value, limit in pairs], flag

    def _past_limit(self, x: Vector | None) -> bool:
        return x is not None and not peak(x) <= self._limit

    def diverged(self, x: Vector | None, state: CoderState) -> Stop | None:
        self._size = peak(x) if x else math.nan
        if self._past_limit(x):
            return Stop("diverged", f"‖x‖ passed {self._limit:.3g} at step {self.step}")
        if not state.bound <= BOUND_LIMIT:
            return Stop("diverged", f"the error bound passed {BOUND_LIMIT:g} at step {self.step}")
        return None

    def log(
        self, x: Vector | None, y: Vector, u: Vector, index: int | None, step: Taken, flags: int
    ) -> None:
        batch, delivered = self.batch, step.delivered
        state = step.acting if self.coder.scheme.records_corrected else step.before
        batch.add_numbers(x or self._unknown, as_floats(state.estimate), y, u, state.bound)
        if index is not None:
            batch.indices.append(index)
            flags |= SAMPLED | DELIVERED if delivered else SAMPLED
            if not delivered:
                self._lost, self._last_loss = self._lost + 1, self.step
        batch.flags.append(flags if step.measured else flags | UNMEASURED)
        if len(batch.flags) >= BATCH_STEPS:
            self.flush()


class LockstepPlant(PlantNode):
    """Samples, waits for everything that the sample brings about, and runs on to the next."""

    def __init__(
        self, timing: Timing, scheme: RunningScheme[Any], setup: PlantSetup, sink: Sink
    ) -> None:
        super().__init__(timing, scheme, setup, sink)
        self._sample: tuple[Vector | None, Vector, int | None] = (None, (), None)
        self._slot_open = False
        self._frame: Inputs | None = None
        self._next: NextSample | None = None

    def start(self, now: float) -> Sends:
        super().start(now)
        return self._take_sample()

    def receive(self, sender: Role, message: Message, now: float) -> Sends:
        coder, step = self.coder, self.step
        if type(message) is Inputs and message.step == step and self._frame is None:
            self._frame = message
            coder.read(message)
        elif type(message) is NextSample and message.sample == step and self._next is None:
            self._next = message
        elif type(message) is Ack and message.step == step and self._slot_open:
            self._slot_open = False
            coder.acknowledge(step)
        elif type(message) is Clock and message.step == step and self._slot_open:
            self._slot_open = False
        else:
            raise self.unexpected(sender, message, f"step {step} awaits no such message")
        delivered = coder.sample == step
        if self._frame is None or self._slot_open or (delivered and self._next is None):
            return ()
        due = self._next.step if self._next else step + 1
        if due != coder.step:
            raise self.unexpected(sender, message, f"the next sample is due at step {due}")
        self._run_until(min(due, self.timing.steps), self._frame.values)
        self.now, self._frame, self._next = now, None, None
        return self._take_sample()

    def _run_until(self, end: int, values: list[float]) -> None:
        plant, settled, width, m = self.plant, self.coder.taken, self.coder.width, self.n_inputs
        x, y, index = self._sample
        for first in range(0, (end - self.step) * width, width):
            if first:
                x, y, index = plant.state(), plant.measure(), None
                if self._past_limit(x):
                    return
            u, flags = self.limited(values[first : first + width])
            if width == m:
                plant.apply(u)
            else:
                for period in range(0, width, m):
                    plant.apply(u[period : period + m])
            self.log(x, y, u, index, settled.popleft(), flags)
            self.step += 1

    def _take_sample(self) -> Sends:
        x = self.plant.state()
        self.ending = self.diverged(x, self.coder.state)
        if self.ending is None and self.step == self.timing.steps:
            self.ending = Stop("completed")
        if self.ending is not None:
            return ()
        y = self.plant.measure()
        frame, index = self.coder.encode(self.step, y)
        self._sample, self._slot_open = (x, y, index), self.coder.scheme.acks
        return ((JAMMER, frame),)
