"""The plant node in real time. It owns the clock, and waits for nobody past a deadline.

How it works. A step goes through three stages.

1. *It begins* when the clock says so, and y is measured. If its input is already here, the trigger
   has skipped it. If not, the plant asks for one with a ``Tick``, and sends a sample unless the
   trigger has told it to wait.
2. *It is applied* as soon as its input arrives. If a period passes first, the last input is held.
3. *It is logged* once the decoder's verdict on it is known, which may be many steps later.

The encoder moves only on those verdicts. To encode while some are outstanding, it guesses that all
such steps went unmeasured. If that is wrong, the index names a history that did not happen, and
the decoder ignores it: a wrong guess costs one sample, and never splits the copies.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

from ..base.arrays import Vector
from ..protocol.messages import (
    CONTROLLER,
    JAMMER,
    Ack,
    Inputs,
    Message,
    NextSample,
    Role,
    Stop,
    Tick,
)
from ..theory.scheme import RunningScheme
from .journal import LATE_INPUT, UNCONFIRMED, Sink
from .node import NEVER, Sends, Timing
from .physics import PlantSetup
from .plant import PlantNode

# A step that begins late still gives the links this share of a period, and so catches up slowly.
_LEAST_WAIT = 0.9


@dataclass(slots=True)
class _Step:
    """A step as the plant lived it. It is logged once the decoder's verdict on it is known."""

    x: Vector | None
    y: Vector
    began: float
    lateness: float
    index: int | None = None
    u: Vector = ()
    flags: int = 0
    round_trip: float | None = None


class RealtimePlant(PlantNode):
    """Input period k of step s is due at start + (s·η + k)·period, so the clock cannot drift."""

    def __init__(
        self, timing: Timing, scheme: RunningScheme[Any], setup: PlantSetup, sink: Sink
    ) -> None:
        super().__init__(timing, scheme, setup, sink)
        self._current: _Step | None = None
        self._applied = 0  # input periods of the current step
        self._unlogged: deque[_Step] = deque()
        self._waiting_inputs: dict[int, Vector] = {}
        self._last_input: list[float] = [0.0] * self.n_inputs
        self._next = NextSample(0, 0)

    def start(self, now: float) -> Sends:
        super().start(now)
        self.began = NEVER  # the clock starts once the plant has been switched on
        self.deadline = now
        return ()

    def receive(self, sender: Role, message: Message, now: float) -> Sends:
        coder = self.coder
        if type(message) is NextSample:
            if message.sample >= self._next.sample:
                self._next = message
        elif type(message) is Ack:
            coder.acknowledge(message.step)
        elif type(message) is Inputs and message.step <= self.step:
            width, end = coder.width, coder.read(message)
            for step in range(self.step + bool(self._applied), end):
                first = (step - message.step) * width
                self._waiting_inputs[step] = message.values[first : first + width]
            if self._current and self.step in self._waiting_inputs:
                self._apply(self._current)
        else:
            raise self.unexpected(sender, message, f"this is step {self.step}, in real time")
        self._note_round_trip(now)
        self._log_settled()
        return ()

    def wake(self, now: float) -> Sends:
        self.began, self.now = min(self.began, now), now
        if self._current:
            self._apply(self._current)
            self._log_settled()
            return ()
        x = self.plant.state()
        self.ending = self.diverged(x, self.coder.guess(self.step).state)
        if self.ending is None and self.step == self.timing.steps:
            self._await_last_verdicts(now)
        elif self.ending is None:
            return self._begin(_Step(x, self.plant.measure(), now, now - self._due()))
        return ()

    def finish(self, ending: Stop) -> Sends:
        self._log_settled()
        for step in self._unlogged:
            step.flags |= UNCONFIRMED
        self.coder.coast(self.step)
        self._log_settled()
        return super().finish(ending)

    def _due(self) -> float:
        timing = self.timing
        return self.began + (self.step * timing.periods + self._applied) * timing.period

    def _begin(self, step: _Step) -> Sends:
        self._current, coder = step, self.coder
        if self.step in self._waiting_inputs:
            self._apply(step)
            self._log_settled()
            return
        period = self.timing.period
        self.deadline = max(self._due() + period, step.began + _LEAST_WAIT * period)
        promised = self._next.step if self._next.sample == coder.sample and coder.holding else 0
        if self.step >= max(promised, coder.step):
            frame, step.index = coder.encode(self.step, step.y)
            yield JAMMER, frame
        yield CONTROLLER, Tick(self.step)

    def _apply(self, step: _Step) -> None:
        """Apply the next input period's u; if it has not come, the zero-order hold's."""
        m = self.n_inputs
        if not self._applied:
            step.u = self._waiting_inputs.pop(self.step, ())
            if not step.u:
                step.u, step.flags = self._last_input * self.timing.periods, LATE_INPUT
            step.u, saturated = self.limited(step.u)
            step.flags |= saturated
        self._last_input = list(step.u[self._applied * m : (self._applied + 1) * m])
        self.plant.apply(self._last_input)
        self._applied += 1
        if self._applied == self.timing.periods:
            self._unlogged.append(step)
            self._current, self._applied = None, 0
            self.step += 1
        self.deadline = self._due()

    def _await_last_verdicts(self, now: float) -> None:
        if self._unlogged and now < self._due() + self.timing.network.timeout:
            self.deadline = now + self.timing.period
        else:
            self.ending = Stop("completed")

    def _note_round_trip(self, now: float) -> None:
        """From a sample to the first news that it was accepted."""
        back = self.step - self.coder.sample
        if 0 <= back <= len(self._unlogged):
            step = self._unlogged[-back] if back else self._current
            if step and step.round_trip is None:
                step.round_trip = now - step.began

    def _log_settled(self) -> None:
        settled = self.coder.taken
        while self._unlogged and settled:
            step = self._unlogged.popleft()
            self.batch.timing.append((step.lateness, step.round_trip))
            self.log(step.x, step.y, step.u, step.index, settled.popleft(), step.flags)
