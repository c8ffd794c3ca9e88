"""The plant node, with its sensor, its encoder and its actuator. It keeps the clock and the log.

How it works. A step begins when the clock says so, and y is measured. If a sample is due, the plant
sends its index and waits for the answer. It then applies the step's inputs, one input period at a
time, and logs the step. ``plant_states.py`` has the states and the moves between them, and
``clock.py`` has all that differs between lockstep and real time.

With a deadline of d steps, the inputs of a step are applied d steps later. So in real time the
plant need not wait: it moves on, and the coder catches up once the answer is in or is overdue.
"""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Final

from ..base.arrays import Vector
from ..base.errors import RunError
from ..protocol.messages import PLANT, Ack, Inputs, Message, Silence, Stop
from ..protocol.tags import TAG_BYTES, tagged
from ..theory.linear.targets import Target
from ..theory.scheme import RunningScheme
from . import journal
from . import plant_states as states
from .actuator import Actuator, report_bits
from .clock import clock_for
from .journal import Outcome, Sink
from .node import RECENT_STEPS, LiveStatus, Node, Sends, Timing, unexpected
from .plants.interface import Plant, PlantSetup
from .plants.limits import divergence, limits_for
from .plants.linear import LinearPlant
from .plants.user_class import UserPlant
from .recorder import PlantStep, Recorder

_EVENT_OF: Final = {Inputs: states.INPUTS, Ack: states.ACK, Silence: states.SILENCE}
_ANSWERS: Final = (Inputs, Ack, Silence)


class PlantNode(Node):
    role = PLANT

    _plant: Plant  # in every phase after OFF
    _sample: PlantStep  # the last step that had one; step 0 always has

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
        self.step = 0  # the steps that are complete, and so the number of the present one
        self._phase = states.Machine(states.PHASES, states.OFF)
        self._exchange = states.Machine(states.EXCHANGE, states.IDLE)
        self._scheme = scheme
        self._setup = setup
        self._limits = limits_for(scheme, setup, targets)
        self._clock = clock_for(timing, scheme.acks)
        self._actuator = Actuator(scheme, timing)
        self._recorder = Recorder(scheme, sink)
        # The present step, last, and any before it that the coder has yet to take.
        self._unlogged: deque[PlantStep] = deque()

    def start(self, now: float) -> None:
        """Only now is the plant switched on, so that hardware never waits for a peer."""
        model = self._scheme.model
        if self._setup.model:
            self._plant = UserPlant(model, self._setup)
        else:
            self._plant = LinearPlant(model, self._setup, self.timing.periods)
        self._phase.move(states.SWITCH_ON)
        self.wake_at = now

    def wake(self, now: float) -> Sends:
        if self._phase.state is states.READY:  # however long it took to switch the plant on
            self._clock.start(now)
            self._phase.move(states.START_CLOCK)
        elif self._phase.state is states.SAMPLING:
            self._exchange.move(states.WAKE)
            if self._exchange.state is states.TIMED:
                self.wake_at = self._clock.answer_due(now)
                return ()
            self._phase.move(states.GO_ON)
        return self._run(now)

    def receive(self, message: Message, now: float) -> Sends:
        if not isinstance(message, _ANSWERS) or message.step > self.step:
            raise unexpected(message, f"this is step {self.step}")
        if type(message) is Inputs:
            self._clock.on_inputs(message, self.step)
        event = _EVENT_OF[type(message)]
        if not self._exchange.allows(event) or message.step != self._sample.number:
            self._clock.on_unawaited(message, self.step)
            return ()

        self._exchange.move(event)
        if type(message) is Inputs:
            self._take_inputs(message, now)
        elif type(message) is Ack:
            self._sample.flags |= journal.ACKNOWLEDGED
        if self._exchange.state is states.IDLE and self._phase.state is states.SAMPLING:
            self._phase.move(states.GO_ON)
            return self._run(now)
        return ()

    def _take_inputs(self, inputs: Inputs, now: float) -> None:
        sample = self._sample
        sample.flags &= ~journal.UNANSWERED
        has_counted = self._actuator.read(inputs)
        if has_counted:
            sample.round_trip = now - sample.began
            if self._exchange.state is states.IN_FLIGHT:
                self._exchange.move(states.COUNT)

    def _run(self, now: float) -> Sends:
        """Do all that is due, until a sample is sent or the run ends. Returns what to send."""
        clock = self._clock
        phase = self._phase
        clock.now = now
        while clock.due <= now:
            if phase.state is states.BETWEEN_STEPS:
                self._begin_step()
            if phase.state is states.APPLYING:
                self._apply_period()
            elif phase.state is states.SAMPLING:
                return self._send_sample()
            elif phase.state is states.LINGERING:
                self._linger()
            else:  # it has ended
                return ()
        self.wake_at = clock.due
        return ()

    def _begin_step(self) -> None:
        """Leave the phase BETWEEN_STEPS: measure y, unless no step is left to take."""
        if self._unlogged:  # the plant went on while a sample was in flight
            self._give_up_if_overdue()
            self._catch_up_coder()
            if self._exchange.state is states.IN_FLIGHT and self.step == self.timing.steps:
                self._phase.move(states.LINGER)
                return

        x = self._plant.state()
        self.ending = self._ending_at(x)
        if self.ending:
            self._phase.move(states.END)
            return

        y = self._plant.measure()
        x = x or self._unknown_state()
        self._unlogged.append(PlantStep(self.step, x, y, self._clock.now, self._clock.lateness()))
        if self._actuator.needs_sample(self.step, y):
            self._phase.move(states.SAMPLE)
        else:
            self._phase.move(states.SKIP_SAMPLE)

    def _ending_at(self, x: Vector | None) -> Stop | None:
        """Return a Stop if the run has diverged or completed.

        The scheme's error bound counts towards diverging only when a sample is due.
        """
        bound = 0.0
        if self.step >= self._actuator.next_sample and self._scheme.has_bound:
            bound = self._actuator.coder.state.bound
        ending = divergence(self._limits, x, bound, self.step)
        if ending is None and self.step == self.timing.steps:
            return Stop("completed")
        return ending

    def _send_sample(self) -> Sends:
        step = self._unlogged[-1]
        self._sample = step
        step.flags = journal.SAMPLED | journal.UNANSWERED
        frame, step.index = self._actuator.encode(step.y)
        if frame.fallbacks or self.timing.inputs_can_be_lost:
            self._recorder.add_extra_bits(report_bits(frame))
        if self.tag_key:
            frame = tagged(frame, self.tag_key)
            self._recorder.add_extra_bits(8 * TAG_BYTES)
        self._exchange.move(self._clock.sending)
        self.wake_at = self._clock.wake_after_sending()
        return self._clock.frames_for(frame)

    def _apply_period(self) -> None:
        """Apply the inputs of the present step's next input period."""
        step = self._unlogged[-1]
        if step.periods_applied == 0:
            self._catch_up_coder()
            wanted = self._actuator.committed.popleft()
            step.u, saturation_flag = self._limits.limited(wanted)
            step.flags |= saturation_flag
        else:
            x = self._plant.state() or self._unknown_state()
            step.states_within = [*step.states_within, *x]

        count = len(step.u) // self.timing.periods
        first = step.periods_applied * count
        self._plant.apply(step.u[first : first + count])
        step.periods_applied += 1
        self._clock.next_period()

        if step.periods_applied == self.timing.periods:
            self.step += 1
            self._phase.move(states.COMPLETE_STEP)
            self._log_steps()

    def _linger(self) -> None:
        """Give the last sample its full time too, a period at a time."""
        if self._exchange.state is states.IN_FLIGHT:
            self._give_up_if_overdue()
            self._clock.next_period()
        else:
            self._phase.move(states.GO_ON)

    def _give_up_if_overdue(self) -> None:
        is_in_flight = self._exchange.state is states.IN_FLIGHT
        if is_in_flight and self._clock.is_past_deadline(self._sample.number):
            self._exchange.move(states.GIVE_UP)

    def _catch_up_coder(self) -> None:
        """Take the coder through each step so far, unless it must wait for a sample's answer."""
        if self._exchange.state is not states.IDLE:
            return
        for step in self._unlogged:
            if step.coder_step is None:
                step.coder_step = self._actuator.take_step(step.number)

    def _log_steps(self) -> None:
        """Log those that the coder has taken. All of ``_unlogged`` must be complete."""
        while self._unlogged:
            coder_step = self._unlogged[0].coder_step
            if coder_step is None:
                return
            self._recorder.log(self._unlogged.popleft(), coder_step)

    def _unknown_state(self) -> Vector:
        return (math.nan,) * self._scheme.model.states

    def flush(self) -> None:
        self._recorder.flush()

    def finish(self, ending: Stop) -> Sends:
        """Make the plant safe, and then complete the journal."""
        was_on = self._phase.state is not states.OFF
        self._phase.move(states.STOP)
        final_state: list[float | None] = []
        model_violations = 0
        unchecked_steps = 0
        if was_on:
            with suppress(RunError):
                final_state += self._plant.state() or ()
            ending = self._stop_plant(ending)
            if isinstance(self._plant, UserPlant):
                model_violations = self._plant.model_violations
                unchecked_steps = self._plant.unchecked_steps
        try:
            self._log_last_steps()
        except RunError as error:
            if ending.status != "failed":
                ending = Stop("failed", str(error))

        self.ending = Stop(ending.status, ending.reason, self.step)
        outcome = Outcome(
            ending.status,
            ending.reason,
            seconds=self._clock.now - self._clock.began,
            final_state=final_state,
            model_violations=model_violations,
            unchecked_steps=unchecked_steps,
            round_trips=dict(self._clock.round_trips),
        )
        self._recorder.close(outcome)
        return ()

    def _stop_plant(self, ending: Stop) -> Stop:
        """Return the ending, which becomes a failure if the plant cannot be stopped."""
        try:
            self._plant.stop()
        except RunError as error:
            reason = f"{ending.reason}; {error}" if ending.reason else str(error)
            return Stop("failed", reason)
        return ending

    def _log_last_steps(self) -> None:
        """A step that was cut short is left out, and a sample that is in flight is lost."""
        if self._unlogged and self._unlogged[-1].number == self.step:
            self._unlogged.pop()
        if self._exchange.state is states.IN_FLIGHT:
            self._exchange.move(states.GIVE_UP)
        self._catch_up_coder()
        self._log_steps()
        self._recorder.flush()

    def status(self) -> LiveStatus:
        bound = None
        if self._scheme.has_bound:
            bound = float(self._actuator.coder.state.bound)
        return LiveStatus(
            step=self.step,
            steps=self.timing.steps,
            norm=self._recorder.norm,
            bound=bound,
            lost=self._recorder.lost,
            losing=self.step - self._recorder.last_loss <= RECENT_STEPS,
        )
