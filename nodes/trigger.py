"""The self-trigger node: from each index, it says when the sensor must sample next."""

from ..base.errors import RunError
from ..protocol.messages import CONTROLLER, TRIGGER, Index, Message, NextSample
from .coder import CoderStep
from .node import Sends, unexpected
from .receiver import SAMPLE_NEWS, Receiver


class TriggerNode(Receiver):
    """Tells the controller when the next sample is due. The plant learns that with its inputs."""

    role = TRIGGER

    def react(self, message: Message, now: float) -> Sends:
        if not isinstance(message, SAMPLE_NEWS) or message.step >= self.timing.steps:
            raise unexpected(message, f"the run has {self.timing.steps} steps")
        if type(message) is not Index:
            self._keep_up(message.step)
            return
        step = self.decode(message)
        if step is not None:
            wait = self._wait_after(step)
            yield CONTROLLER, NextSample(message.step, message.step + wait)
            for _ in range(wait - 1):
                self.expected.hold()

    def _keep_up(self, step: int) -> None:
        """Predict through a burst as it goes, so that the index at its end is answered at once."""
        until = min(step, self.expected.step + 2 * self.scheme.tau_max)
        while self.expected.step < until:
            self.expected.predict()

    def _wait_after(self, step: CoderStep) -> int:
        """The steps to the next sample. After an overflow, that comes at once."""
        if not step.measured:
            return 1
        wait = int(self.scheme.wait(step.controlling))
        tau_max = self.scheme.tau_max
        if not 1 <= wait <= tau_max:
            raise RunError(f"the scheme's wait() gave {wait}, outside 1 to tau_max = {tau_max}")
        return wait
