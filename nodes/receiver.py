"""What the controller and the trigger share: they take indices, and follow the plant's history."""

from abc import abstractmethod
from itertools import chain
from typing import Any

from ..protocol.messages import CONTROLLER, JAMMER, Index, Message, Silence
from ..protocol.tags import is_authentic
from ..theory.scheme import RunningScheme
from .coder import Coder, CoderStep
from .node import Node, Send, Sends, Timing, unexpected


class Receiver(Node):
    """Keeps the coder with and without the last sample, until the next index says which holds."""

    def __init__(
        self, timing: Timing, scheme: RunningScheme[Any], tag_key: bytes | None = None
    ) -> None:
        super().__init__(timing, tag_key)
        self.scheme = scheme
        self._without_sample = self._with_sample = Coder(scheme, timing.fallback)
        # The likeliest history, which is worked out ahead while there is nothing else to do.
        self.expected = self._with_sample.copy()

    @abstractmethod
    def react(self, message: Message, now: float) -> Sends:
        """As ``receive``, once any index is known to be authentic."""

    def receive(self, message: Message, now: float) -> Sends:
        """An index with a wrong tag counts as a lost one."""
        if not (self.tag_key and type(message) is Index) or is_authentic(message, self.tag_key):
            return self.react(message, now)
        if self.timing.network.realtime:
            return ()
        silence = Silence(message.step)
        # In lockstep the plant waits for an ACK, or for word that there is none.
        no_ack: list[Send] = (
            [(JAMMER, silence)] if self.role == CONTROLLER and self.scheme.acks else []
        )
        return chain(no_ack, self.react(silence, now))

    def decode(self, index: Index) -> CoderStep | None:
        """Take the sample into ``expected``. In real time, None for a late or repeated one."""
        histories = self.expected, self._with_sample, self._without_sample
        named = next((coder for coder in histories if coder.leads_to(index)), None)
        if named is None or index.step <= self._with_sample.sample:
            if self.timing.network.realtime:
                return None
            raise unexpected(index, "it follows from no history that is known here")
        self._without_sample = named.copy()
        self._without_sample.catch_up(index)
        self._with_sample = self._without_sample.copy()
        step = self._with_sample.accept(index.value)
        self.expected = self._with_sample.copy()
        return step
