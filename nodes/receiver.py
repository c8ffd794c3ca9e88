"""What the controller and the trigger share: they take indices, and follow the plant's history."""

from abc import abstractmethod
from typing import Any, Final

from ..protocol.messages import Index, Message, Silence, Tick
from ..protocol.tags import is_authentic
from ..theory.scheme import RunningScheme
from .coder import Coder, CoderStep
from .node import Node, Sends, Timing, unexpected

# Each of these says that the plant has sampled at its ``step``.
SAMPLE_NEWS: Final = (Index, Silence, Tick)


class Receiver(Node):
    """Keeps the coder with and without the last sample, until the next index says which holds."""

    def __init__(
        self, timing: Timing, scheme: RunningScheme[Any], tag_key: bytes | None = None
    ) -> None:
        super().__init__(timing, tag_key)
        self.scheme = scheme
        self._without_sample = Coder(scheme, timing.fallback)
        self._with_sample = self._without_sample
        # The likeliest history, which is worked out ahead while there is nothing else to do.
        self.expected = self._with_sample.copy()

    @abstractmethod
    def react(self, message: Message, now: float) -> Sends:
        """As ``receive``, once any index is known to be authentic."""

    def receive(self, message: Message, now: float) -> Sends:
        """An index with a wrong tag counts as a lost one."""
        if self.tag_key and type(message) is Index and not is_authentic(message, self.tag_key):
            if self.timing.network.realtime:
                return ()
            return self.on_forgery(Silence(message.step), now)
        return self.react(message, now)

    def on_forgery(self, silence: Silence, now: float) -> Sends:
        """In lockstep, act as if the jammer had sent this in place of the index."""
        return self.react(silence, now)

    def decode(self, index: Index) -> CoderStep | None:
        """Take the sample into ``expected``. In real time, None for a late or repeated one."""
        history = self._history_before(index)
        if history is None:
            if self.timing.network.realtime:
                return None
            raise unexpected(index, "it follows from no history that is known here")
        self._without_sample = history.copy()
        self._without_sample.catch_up(index)
        self._with_sample = self._without_sample.copy()
        step = self._with_sample.accept(index.value)
        self.expected = self._with_sample.copy()
        return step

    def _history_before(self, index: Index) -> Coder | None:
        """The copy that leads to the history which ``index`` names, if one does."""
        if index.step <= self._with_sample.sample:
            return None
        for coder in (self.expected, self._with_sample, self._without_sample):
            if coder.leads_to(index):
                return coder
        return None
