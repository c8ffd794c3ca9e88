"""The self-trigger node: from each index, it says when the sensor must sample next."""

from ..base.errors import RunError
from ..protocol.messages import (
    CONTROLLER,
    NO_SAMPLE,
    PLANT,
    TRIGGER,
    Clock,
    Index,
    Message,
    NextSample,
    Role,
    Verdict,
)
from .coder import Coder
from .node import Sends
from .receiver import Receiver


class _Trigger(Receiver):
    role = TRIGGER

    def prepare(self) -> None:
        self.coder = Coder(self.scheme)


def next_sample(coder: Coder) -> NextSample:
    scheme = coder.scheme
    wait = 1 if coder.corrected is None else int(scheme.wait(coder.corrected))
    if not 1 <= wait <= scheme.tau_max:
        raise RunError(f"the scheme's wait() gave {wait}, outside 1 to tau_max = {scheme.tau_max}")
    return NextSample(coder.sample, coder.sample + wait)


class LockstepTrigger(_Trigger):
    """In lockstep the decoder accepts every index that the jammer lets through."""

    def react(self, sender: Role, message: Message, now: float) -> Sends:
        coder = self.coder
        if type(message) is Index and message.step == coder.step:
            coder.take(message)
            answer = next_sample(coder)
            yield CONTROLLER, answer
            yield PLANT, answer
            coder.hold_at_once(answer.step)
            coder.get_ready()
        elif type(message) is Clock and message.step == coder.step:
            coder.coast(coder.step + 1)
        else:
            raise self.unexpected(sender, message, f"step {coder.step} is next, in lockstep")


class RealtimeTrigger(_Trigger):
    """Answers an index at once on a scratch copy. Its own copy follows the decoder's verdicts."""

    def prepare(self) -> None:
        super().prepare()
        self._answered: int = NO_SAMPLE

    def react(self, sender: Role, message: Message, now: float) -> Sends:
        coder = self.coder
        if type(message) is not Index and type(message) is not Verdict:
            raise self.unexpected(sender, message, "this run is in real time")
        if message.step >= self.timing.steps + coder.scheme.tau_max:
            raise self.unexpected(sender, message, f"the run has {self.timing.steps} steps")
        if type(message) is Index:
            # With verdicts outstanding it can wait: the decoder's next one brings this index too.
            fresh = self._answered < message.step <= coder.step + coder.scheme.tau_max
            if fresh and coder.leads_to(message.sample, message.held, message.step):
                trial = coder.copy()
                trial.take(message)
                yield from self._answer(trial)
        elif type(message) is Verdict and message.step > coder.step:
            for index in message.accepted:
                if coder.sample < index.step < message.step:
                    coder.take(index)
            coder.follow(message.sample, message.held, message.step)
            if coder.sample > self._answered:
                yield from self._answer(coder)

    def _answer(self, coder: Coder) -> Sends:
        self._answered = coder.sample
        answer = next_sample(coder)
        yield CONTROLLER, answer
        yield PLANT, answer
