"""The self-trigger node: from each index, it says when the sensor must sample next."""

from ..base.errors import RunError
from ..protocol.messages import CONTROLLER, TRIGGER, Index, Message, NextSample, Silence, Tick
from .coder import CoderStep
from .node import Sends, unexpected
from .receiver import Receiver


class TriggerNode(Receiver):
    """Tells the controller when the next sample is due. The plant learns that with its inputs."""

    role = TRIGGER

    def react(self, message: Message, now: float) -> Sends:
        if not isinstance(message, Index | Silence | Tick) or message.step >= self.timing.steps:
            raise unexpected(message, f"the run has {self.timing.steps} steps")
        if not isinstance(message, Index):  # keep up, so that a burst's end is answered at once
            until = min(message.step, self.expected.step + 2 * self.scheme.tau_max)
            while self.expected.step < until:
                self.expected.predict()
        elif step := self.decode(message):
            wait = self._wait_after(step)
            yield CONTROLLER, NextSample(message.step, message.step + wait)
            for _ in range(wait - 1):
                self.expected.hold()

    def _wait_after(self, step: CoderStep) -> int:
        """The steps to the next sample. After an overflow, that comes at once."""
        wait = int(self.scheme.wait(step.controlling)) if step.measured else 1
        tau_max = self.scheme.tau_max
        if not 1 <= wait <= tau_max:
            raise RunError(f"the scheme's wait() gave {wait}, outside 1 to tau_max = {tau_max}")
        return wait
