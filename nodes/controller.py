"""The controller node: it decodes samples, acknowledges them, and sends the inputs.

How it works. The controller owns the decoder, whose word on each step is final: the step had a
sample, kept the last one in force, or went unmeasured. Every frame of inputs carries that word as a
history (see ``coder.py``), so the plant learns it even if the ACK is jammed.

Two things must come before the inputs up to the next sample can be sent: the index, from the
jammer, and the step of the next sample, from the trigger. They may come in either order.

In lockstep the jammer sends a ``Clock`` in place of a jammed index, so every step has an answer and
nothing waits on a timer. In real time a jammed index is only silence. The plant sends a ``Tick``
when it needs an input, and the controller gives the step up half a period later. An index that
comes after that is ignored, since its step is decided. The trigger cannot see those deadlines, so
each decision is repeated to it as a ``Verdict``, with any accepted index that it may have missed.
"""

from collections import deque

from ..protocol.messages import (
    CONTROLLER,
    JAMMER,
    PLANT,
    TRIGGER,
    Ack,
    Clock,
    Index,
    Message,
    NextSample,
    Role,
    Tick,
    Verdict,
)
from .decoder import Decoder
from .node import INDEX_WINDOW, NEVER, Sends
from .receiver import Receiver


class _Controller(Receiver):
    role = CONTROLLER

    def prepare(self) -> None:
        self.coder = Decoder(self.scheme)
        self._next = NextSample(0, 0)  # the trigger's latest word; it may overtake its index


class LockstepController(_Controller):
    """One frame of inputs for each sample, and it reaches to the next one."""

    def prepare(self) -> None:
        super().prepare()
        self._awaits_trigger = False

    def react(self, sender: Role, message: Message, now: float) -> Sends:
        coder = self.coder
        if type(message) is NextSample:
            due = coder.sample if self._awaits_trigger else coder.step
            if message.sample != due or message.step <= due:
                raise self.unexpected(sender, message, f"the sample in hand is of step {due}")
            self._next = message
        elif self._awaits_trigger or getattr(message, "step", None) != coder.step:
            raise self.unexpected(sender, message, f"step {coder.step} is next")
        elif type(message) is Index:
            if coder.scheme.acks:
                yield JAMMER, Ack(message.step, message.value)
            coder.take(message)
            self._awaits_trigger = True
        elif type(message) is Clock:
            coder.coast(coder.step + 1)
            yield PLANT, coder.inputs()
        else:
            raise self.unexpected(sender, message, "this run is in lockstep")
        if self._awaits_trigger and self._next.sample == coder.sample < self._next.step:
            self._awaits_trigger = False
            yield PLANT, coder.inputs_until(self._next.step)
            coder.get_ready()


class RealtimeController(_Controller):
    """Decides each step once: by its index if that comes in time, and as lost if not."""

    def prepare(self) -> None:
        super().prepare()
        self._unconfirmed: deque[Index] = deque()  # accepted, but the trigger has not answered

    def react(self, sender: Role, message: Message, now: float) -> Sends:
        coder = self.coder
        if type(message) is NextSample:
            if not 0 < message.step - message.sample <= coder.scheme.tau_max:
                raise self.unexpected(sender, message, f"τ_max is {coder.scheme.tau_max}")
            yield from self._extend(message)
        elif type(message) is not Index and type(message) is not Tick:
            raise self.unexpected(sender, message, "this run is in real time")
        elif message.step >= self.timing.steps:
            raise self.unexpected(sender, message, f"the run has {self.timing.steps} steps")
        elif type(message) is Index:
            # Anything else is late, repeated, or encoded against a history that did not happen.
            if message.held == coder.held and coder.leads_to(
                message.sample, message.held, message.step
            ):
                yield from self._accept(message)
        elif message.step >= coder.step:
            yield from self._give_up(message.step)
            self.deadline = min(self.deadline, now + INDEX_WINDOW * self.timing.period)

    def wake(self, now: float) -> Sends:
        return self._give_up(self.coder.step + 1)

    def _accept(self, index: Index) -> Sends:
        coder = self.coder
        yield from self._give_up(index.step)
        if coder.scheme.acks:
            yield JAMMER, Ack(index.step, index.value)
        coder.accept(index)
        self._unconfirmed.append(index)
        if self._next.sample == coder.sample:
            coder.hold(self._next.step)
        yield from self._announce()

    def _extend(self, message: NextSample) -> Sends:
        coder = self.coder
        if message.sample >= self._next.sample:
            self._next = message
        if message.sample == coder.sample and coder.holding and message.step > coder.step:
            coder.hold(message.step)
            yield from self._announce()

    def _give_up(self, until: int) -> Sends:
        while self.coder.step < until:
            self.coder.coast(min(until, self.coder.step + self.coder.scheme.tau_max))
            yield from self._announce()

    def _announce(self) -> Sends:
        coder, unconfirmed = self.coder, self._unconfirmed
        self.deadline = NEVER
        yield PLANT, coder.inputs()
        # The trigger answers only on top of a confirmed history, so it has all earlier samples.
        if any(index.step == self._next.sample for index in unconfirmed):
            while unconfirmed[0].step < self._next.sample:
                unconfirmed.popleft()
        yield TRIGGER, Verdict(coder.step, coder.sample, coder.held, list(unconfirmed))
