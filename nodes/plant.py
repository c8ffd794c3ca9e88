"""The plant node, with its sensor, its encoder and its actuator. It keeps the clock and the log.

How it works. A step begins when the clock says so, and y is measured. If a sample is due, the plant
sends its index and waits for the answer. It then applies the step's inputs, one input period at a
time, and logs the step.

With a deadline of d steps, the inputs of a step are applied d steps later. So in real time the
plant need not wait: it moves on, and the coder catches up once the answer is in or is overdue.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from msgspec import Struct

from ..base.arrays import Vector, as_floats
from ..base.errors import RunError
from ..protocol.messages import (
    CONTROLLER,
    JAMMER,
    PLANT,
    TRIGGER,
    Ack,
    Inputs,
    Message,
    Silence,
    Stop,
    Tick,
)
from ..protocol.tags import TAG_BYTES, tagged
from ..theory.linear.arithmetic import peak
from ..theory.linear.targets import Target
from ..theory.scheme import RunningScheme
from . import journal
from .actuator import Actuator, report_bits
from .clock import Lockstep, RealTime
from .coder import CoderStep
from .journal import Batch, Outcome, Sink
from .node import NEVER, RECENT_STEPS, LiveStatus, Node, Send, Sends, Timing, unexpected
from .plants.interface import Plant, PlantSetup
from .plants.limits import divergence, limits_for
from .plants.linear import LinearPlant
from .plants.user_class import UserPlant


class _StepInProgress(Struct, gc=False):
    number: int
    x: Vector
    y: Vector
    began: float
    lateness: float
    index: int | None = None
    awaited: int = 0  # the answers to its sample that are still to come
    is_sent: bool = False
    round_trip: float | None = None
    flags: int = 0
    u: Vector = ()
    coder_step: CoderStep | None = None  # once its inputs are settled
    states_within: Vector = ()  # x at the start of its later input periods


class PlantNode(Node):
    role = PLANT

    def __init__(
        self,
        timing: Timing,
        scheme: RunningScheme[Any],
        setup: PlantSetup,
        sink: Sink,
        tag_key: bytes | None = None,
        targets: Sequence[Target] = (),
    ) -> None:
        super().__init__(timing, tag_key)
        self.step = 0
        self._scheme, self._setup, self._sink, self._batch = scheme, setup, sink, Batch()
        self._actuator = Actuator(scheme, timing.fallback)
        self._limits = limits_for(scheme, setup, targets)
        self._plant: Plant | None = None
        self._clock: Lockstep | RealTime | None = None
        self._current: _StepInProgress | None = None
        self._sample: _StepInProgress | None = None  # the last step that had one
        self._unlogged: deque[_StepInProgress] = deque()
        at_rest = [0.0] * scheme.model.inputs
        self._committed: deque[Vector] = deque([at_rest] * timing.lag)  # the next steps' inputs
        self._round_trips = Counter[int]()  # in real time, by their length in steps
        self._period = 0  # the input periods that have been applied
        self._began = self._now = 0.0
        self._norm, self._lost, self._last_loss = math.nan, 0, -math.inf  # for a display
        self._unknown_state = (math.nan,) * scheme.model.states

    def start(self, now: float) -> None:
        """Only now is the plant switched on, so that hardware never waits for a peer."""
        model, setup = self._scheme.model, self._setup
        self._plant = UserPlant(model, setup) if setup.model else LinearPlant(model, setup)
        self.deadline = now

    def wake(self, now: float) -> Sends:
        if self._clock is None:  # it starts once the plant is on, however long that took
            self._clock = RealTime(self.timing, now) if self.timing.network.realtime else Lockstep()
            self._began = now
        if (step := self._sample) and step.awaited and not self.timing.is_pipelined:
            if not step.is_sent:  # measuring takes time, so the wait starts only now
                step.is_sent, self.deadline = True, self._clock.answer_due(self._period, now)
                return ()
            step.awaited = 0  # the answer is overdue
        return self._run(now)

    def receive(self, message: Message, now: float) -> Sends:
        step, is_timed = self._sample, self.timing.network.realtime
        if not isinstance(message, Inputs | Ack | Silence) or message.step > self.step:
            raise unexpected(message, f"this is step {self.step}")
        if is_timed and isinstance(message, Inputs):
            self._note_round_trip(message)
        if not (step and step.awaited and message.step == step.number):
            if is_timed:  # it came too late
                return ()
            raise unexpected(message, f"step {self.step} awaits no such message")
        if isinstance(message, Ack):
            step.flags |= journal.ACKNOWLEDGED
        elif isinstance(message, Inputs) and self.timing.is_pipelined:
            step.flags &= ~journal.UNANSWERED
            if self._actuator.read(message):
                step.round_trip, step.awaited = now - step.began, 0
            return ()
        elif isinstance(message, Inputs):
            if not step.flags & journal.UNANSWERED:
                raise unexpected(message, "that step has its inputs")
            step.flags &= ~journal.UNANSWERED
            if self._actuator.read(message):
                step.round_trip = now - step.began
        # In lockstep the ACK, or the silence in its place, is awaited too.
        step.awaited -= not is_timed or isinstance(message, Inputs)
        return () if step.awaited else self._run(now)

    def _note_round_trip(self, inputs: Inputs) -> None:
        """Late answers count too: they show what deadline these links need."""
        steps = self.step - inputs.step
        if inputs.sample == inputs.step:
            self._round_trips[steps] += 1
        elif steps > 1 and not self.timing.lag:  # a tick's answer takes two links of the four
            self._round_trips[2 * steps] += 1

    def _run(self, now: float) -> Sends:
        """Apply each input period that is due, until a sample needs an answer or the run ends."""
        plant, clock, self._now = self._plant, self._clock, now
        assert plant and clock
        while (due := clock.due(self._period)) <= now:
            if self._current is None:
                if self._sample and self.step >= self._sample.number + self.timing.lag:
                    self._sample.awaited = 0  # the answer is overdue
                if self.step == self.timing.steps and self._sample and self._sample.awaited:
                    self._period += 1  # the last sample gets its full time too
                    self._sample.awaited = int(
                        self._period < self._sample.number + self.timing.lag + 1
                    )
                    continue
                if self._unlogged:
                    self._settle()
                x = plant.state()
                if ending := self._ending_at(x):
                    self.ending = ending
                    return ()
                self._current = _StepInProgress(
                    self.step, x or self._unknown_state, plant.measure(), now, now - due
                )
                self._unlogged.append(self._current)
                if self._needs_sample(self._current.y):
                    self.deadline = now if self.timing.network.realtime else NEVER
                    return self._send_sample(self._current)
            self._apply_period(plant, self._current)
        self.deadline = due
        return ()

    def _ending_at(self, x: Vector | None) -> Stop | None:
        """A Stop if the run has diverged or completed. The bound counts only at a due sample."""
        is_due = self.step >= self._actuator.next_sample
        if is_due:
            self._norm = peak(x) if x else math.nan
        bound = self._actuator.coder.state.bound if is_due and self._scheme.has_bound else 0.0
        has_completed = self.step == self.timing.steps
        return divergence(self._limits, x, bound, self.step) or (
            Stop("completed") if has_completed else None
        )

    def _needs_sample(self, y: Vector) -> bool:
        if self._sample and self.step < self._sample.number + self.timing.lag:
            return False  # one is in flight at a time
        if self.step >= self._actuator.next_sample:
            return True
        state = self._actuator.coder.state
        return self.timing.event_triggered and bool(self._scheme.triggers(state, y))

    def _send_sample(self, step: _StepInProgress) -> list[Send]:
        frame, step.index = self._actuator.encode(step.y)
        self._sample, step.flags = step, journal.SAMPLED | journal.UNANSWERED
        if self.timing.inputs_can_be_lost or frame.fallbacks:
            self._batch.extra_bits += report_bits(frame)
        if self.tag_key:
            frame = tagged(frame, self.tag_key)
            self._batch.extra_bits += 8 * TAG_BYTES
        if not self.timing.network.realtime:
            step.awaited = 2 if self._scheme.acks else 1
            return [(JAMMER, frame)]
        step.awaited = 1
        return [(JAMMER, frame), (CONTROLLER, Tick(self.step)), (TRIGGER, Tick(self.step))]

    def _apply_period(self, plant: Plant, step: _StepInProgress) -> None:
        count, periods = self._scheme.model.inputs, self.timing.periods
        if self._period % periods == 0:
            self._settle()
            step.u, saturated = self._limits.limited(self._committed.popleft())
            step.flags |= saturated
        else:
            step.states_within = [*step.states_within, *(plant.state() or self._unknown_state)]
        first = self._period % periods * count
        plant.apply(step.u[first : first + count])
        self._period += 1
        if self._period % periods == 0:
            self._current, self.step = None, self.step + 1
            self._log_settled()

    def _settle(self) -> None:
        """Take the coder through each step so far, unless it must wait for a sample's answer."""
        for step in () if self._sample and self._sample.awaited else self._unlogged:
            if step.coder_step is None:
                wanted, step.coder_step = self._actuator.take_step(step.number)
                self._committed.append(wanted)
        self._log_settled()

    def _log_settled(self) -> None:
        while self._unlogged and (step := self._unlogged[0]).coder_step and step.number < self.step:
            self._log(self._unlogged.popleft(), step.coder_step)

    def _log(self, step: _StepInProgress, coder_step: CoderStep) -> None:
        batch, scheme, flags = self._batch, self._scheme, step.flags | _flags_of(coder_step)
        shows_corrected = scheme.records_corrected and coder_step.delivered
        state = coder_step.controlling if shows_corrected else coder_step.before
        bound = state.bound if scheme.has_bound else math.nan
        estimate = as_floats(state.estimate)[: len(step.x)]  # a load may be estimated too
        batch.numbers += (*step.x, *estimate, *step.y, *step.u, bound)
        batch.states_within += step.states_within
        if self.timing.network.realtime:
            batch.timing.append((step.lateness, step.round_trip))
        if step.index is not None:
            batch.indices.append(step.index)
            if not flags & journal.ARRIVED:
                self._lost, self._last_loss = self._lost + 1, step.number
        batch.flags.append(flags)
        if len(batch.flags) >= journal.BATCH_STEPS:
            self.flush()

    def flush(self) -> None:
        if self._batch.flags:
            full, self._batch = self._batch, Batch()
            self._sink(full)

    def finish(self, ending: Stop) -> Sends:
        x, violations, unchecked = None, 0, 0
        if self.timing.is_pipelined and self._sample:
            self._sample.awaited = 0
            self._settle()
        if self._plant:
            with suppress(RunError):
                x = self._plant.state()
            try:
                self._plant.stop()
            except RunError as error:
                ending = Stop("failed", "; ".join(filter(None, [ending.reason, str(error)])))
        if isinstance(self._plant, UserPlant):
            violations, unchecked = self._plant.model_violations, self._plant.unchecked_steps
        try:
            self.flush()
        except RunError as error:
            ending = ending if ending.status == "failed" else Stop("failed", str(error))
        self.ending = Stop(ending.status, ending.reason, self.step)
        seconds, final = self._now - self._began, list[float | None](x or ())
        self._sink(
            Outcome(
                ending.status,
                ending.reason,
                seconds,
                final,
                violations,
                unchecked,
                dict(self._round_trips),
            )
        )
        return ()

    def status(self) -> LiveStatus:
        return LiveStatus(
            step=self.step,
            steps=self.timing.steps,
            norm=float(self._norm),
            bound=float(self._actuator.coder.state.bound) if self._scheme.has_bound else None,
            lost=self._lost,
            losing=self.step - self._last_loss <= RECENT_STEPS,
        )


def _flags_of(step: CoderStep) -> int:
    flags = journal.DELIVERED * step.delivered | journal.UNMEASURED * (not step.measured)
    return flags | journal.FELL_BACK * bool(step.fallback) | journal.DIVERTED * step.diverted
