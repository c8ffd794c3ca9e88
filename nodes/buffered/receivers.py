"""The controller and the trigger, on either clock."""

from typing import Self

from ...protocol.messages import (
    CONTROLLER,
    JAMMER,
    PLANT,
    TRIGGER,
    Ack,
    Clock,
    Index,
    Inputs,
    Message,
    NextSample,
    Role,
    Tick,
)
from ..node import INDEX_WINDOW, NEVER, Send, Sends
from ..receiver import Receiver
from ..trigger import next_sample
from .course import Course, Follower


class _Following(Receiver):
    def prepare(self) -> None:
        self.follower = Follower(self.scheme, self.timing.fallback)

    def follow(self, sender: Role, index: Index) -> Course | None:
        if index.step >= self.timing.steps:
            raise self.unexpected(sender, index, f"the run has {self.timing.steps} steps")
        course = self.follower.take(index)
        if course is None and not self.timing.network.realtime:
            raise self.unexpected(sender, index, "it follows from no history that is known here")
        return course


class BufferedTrigger(_Following):
    """It answers the controller alone: the plant learns of the next sample with its inputs."""

    role = TRIGGER

    def react(self, sender: Role, message: Message, now: float) -> Sends:
        if type(message) is Index:
            if course := self.follow(sender, message):
                yield CONTROLLER, next_sample(course)
        elif type(message) is not Clock:
            raise self.unexpected(sender, message, "the plant's word is final in this run")


class BufferedController(_Following):
    """Answers each step at which the plant samples, once: with a new plan, or more of the last."""

    role = CONTROLLER

    def prepare(self) -> None:
        super().prepare()
        self._plan = _Plan(self.follower.confirmed.copy(), self.timing.horizon)
        self._proposed: Course | None = None  # it awaits the trigger's word
        self._next = NextSample(0, 0)  # which may overtake its index
        self._answered = self._asked = -1

    def react(self, sender: Role, message: Message, now: float) -> Sends:
        if type(message) is NextSample:
            if not 0 < message.step - message.sample <= self.scheme.tau_max:
                raise self.unexpected(sender, message, f"τ_max is {self.scheme.tau_max}")
            if message.sample >= self._next.sample:
                self._next = message
        elif not isinstance(message, Index | Clock | Tick) or message.step >= self.timing.steps:
            raise self.unexpected(sender, message, f"the run has {self.timing.steps} steps")
        elif message.step <= self._answered:
            return
        elif isinstance(message, Clock):
            yield self._answer(message.step)
        elif isinstance(message, Tick):
            self._asked = max(self._asked, message.step)
            self.deadline = now + INDEX_WINDOW * self.timing.period
        elif course := self.follow(sender, message):
            self._proposed = course
            if self.scheme.acks:
                yield JAMMER, Ack(message.step, message.value)
        proposed = self._proposed
        if proposed and self._answered < proposed.sample == self._next.sample < self._next.step:
            self._plan = _Plan.after(proposed, self._next.step, self.timing.horizon)
            yield self._answer(proposed.sample)

    def wake(self, now: float) -> Sends:
        self.deadline = NEVER
        awaits_trigger = self._proposed and self._proposed.sample == self._asked
        if self._asked > self._answered and not awaits_trigger:
            yield self._answer(self._asked)

    def _answer(self, step: int) -> Send:
        self._answered = step
        return JAMMER if self.timing.inputs_via_jammer else PLANT, self._plan.frame(step)


class _Plan:
    """The inputs after one sample, if all of them are applied and no other sample comes."""

    def __init__(self, course: Course, horizon: int) -> None:
        self._course, self._horizon = course, horizon
        self._width = course.scheme.periods * course.scheme.model.inputs
        self._first = 0  # the step that ``_values`` begin with
        self._values: list[float] = []

    @classmethod
    def after(cls, proposed: Course, next_sample: int, horizon: int) -> Self:
        scheme, course = proposed.scheme, proposed.copy()
        course.hold(next_sample)
        plan = cls(course, horizon)
        plan._first = course.sample
        for step in (*proposed.taken, *course.taken):
            plan._values.extend(scheme.inputs(step.acting, step.measured))
        return plan

    def frame(self, step: int) -> Inputs:
        """From ``step`` to the horizon beyond the next sample."""
        course = self._course
        end = max(step + 1, course.sample + course.held) + self._horizon
        if self._place(end) > len(self._values):
            # Twice the horizon is worked out, so that a run of losses need not redo it each step.
            course.coast(step)
            course.taken.clear()
            held = self._values[self._place(step) : self._place(course.step)]
            ahead = course.scheme.plan(course.state, end + self._horizon - course.step)
            self._first, self._values = step, [*held, *ahead]
        values = self._values[self._place(step) : self._place(end)]
        return Inputs(step, values, course.sample, course.held, course.value)

    def _place(self, step: int) -> int:
        return (step - self._first) * self._width
