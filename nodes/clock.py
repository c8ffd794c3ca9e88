"""When the plant acts, and how it waits. For the plant, lockstep and real time differ only here."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Final

from ..protocol.messages import CONTROLLER, JAMMER, TRIGGER, Index, Inputs, Message, Tick
from .node import NEVER, Send, Timing, unexpected
from .plant_states import SEND_AHEAD, SEND_FOR_BOTH, SEND_FOR_INPUTS, SEND_TIMED, Event

# In real time, these are shares of an input period. The controller waits this long for an index.
INDEX_WINDOW: Final = 0.5
# Where inputs can be lost at every step, the plant must give them up within the period.
_SHORT_WAIT: Final = 0.85
# A step that begins late still gives the links this share of their time, and catches up slowly.
_LEAST_WAIT: Final = 0.9


class Clock(ABC):
    """Says when each input period is due, and how long a sample's answer is waited for."""

    def __init__(self, sending: Event) -> None:
        self.sending = sending  # the event with which a sample's exchange begins
        self.began = 0.0
        self.now = 0.0  # when the plant last acted
        self.due = -NEVER  # when the next input period begins
        self.round_trips = Counter[int]()  # how many answers took each number of steps

    def start(self, now: float) -> None:
        self.began = now

    @abstractmethod
    def next_period(self) -> None:
        """Move ``due`` on by an input period."""

    @abstractmethod
    def lateness(self) -> float | None:
        """Return how long ago this input period was due. None if that has no meaning."""

    @abstractmethod
    def frames_for(self, index: Index) -> list[Send]:
        """Return what the plant sends for a sample."""

    @abstractmethod
    def wake_after_sending(self) -> float:
        """Return when the plant is to be woken, once those frames have left."""

    @abstractmethod
    def on_unawaited(self, message: Message, step: int) -> None:
        """Deal with an answer that the exchange does not wait for, at the plant's ``step``."""

    def on_inputs(self, inputs: Inputs, step: int) -> None:  # noqa: B027 (optional)
        """Note any inputs that reach the plant at its ``step``, awaited or not."""

    def answer_due(self, now: float) -> float:
        """Return until when the plant stands still for a sample whose index left ``now``."""
        return NEVER

    def is_past_deadline(self, sample: int) -> bool:
        """Return whether to give up the sample of that step, which is in flight."""
        return False


class Lockstep(Clock):
    """Each input period is due at once, and a sample waits for its answers however long."""

    def __init__(self, acks: bool) -> None:
        super().__init__(SEND_FOR_BOTH if acks else SEND_FOR_INPUTS)

    def next_period(self) -> None:
        """It is due at once too."""

    def lateness(self) -> None:
        return None

    def frames_for(self, index: Index) -> list[Send]:
        return [(JAMMER, index)]

    def wake_after_sending(self) -> float:
        return NEVER

    def on_unawaited(self, message: Message, step: int) -> None:
        """Nothing can be late here, so it breaks the protocol."""
        raise unexpected(message, f"step {step} awaits no such message")


class RealTime(Clock):
    """Input period k is due k periods after the start, so the clock cannot drift.

    Without a deadline, the plant stands still for up to a period until a sample is answered. With
    one of d steps, a step's inputs are applied d steps later, so the plant goes on meanwhile.
    """

    def __init__(self, timing: Timing) -> None:
        super().__init__(SEND_AHEAD if timing.is_pipelined else SEND_TIMED)
        self._timing = timing
        self._period = 0  # the number of the next input period
        self._wait = timing.period
        if timing.inputs_can_be_lost:
            self._wait *= _SHORT_WAIT

    def start(self, now: float) -> None:
        super().start(now)
        self.due = now

    def next_period(self) -> None:
        self._period += 1
        self.due = self.began + self._period * self._timing.period

    def lateness(self) -> float:
        return self.now - self.due

    def frames_for(self, index: Index) -> list[Send]:
        """No silence stands for a jammed index, so a tick tells the others that one was sent."""
        tick = Tick(index.step)
        return [(JAMMER, index), (CONTROLLER, tick), (TRIGGER, tick)]

    def wake_after_sending(self) -> float:
        return self.now

    def on_unawaited(self, message: Message, step: int) -> None:
        """It came too late, and is ignored."""

    def on_inputs(self, inputs: Inputs, step: int) -> None:
        """Late answers count too: they show what deadline these links need."""
        steps = step - inputs.step
        if inputs.sample == inputs.step:
            self.round_trips[steps] += 1
        elif steps > 1 and self._timing.deadline_steps == 0:
            # These answer a tick, which takes two links where a sample's answer takes four.
            self.round_trips[2 * steps] += 1

    def answer_due(self, now: float) -> float:
        return max(self.due + self._wait, now + _LEAST_WAIT * self._wait)

    def is_past_deadline(self, sample: int) -> bool:
        step = self._period // self._timing.periods
        return step >= sample + self._timing.deadline_steps


def clock_for(timing: Timing, acks: bool) -> Clock:
    return RealTime(timing) if timing.network.realtime else Lockstep(acks)
