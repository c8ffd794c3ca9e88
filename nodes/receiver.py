"""What the controller and the trigger share: both take indices from the jammer."""

from abc import abstractmethod
from itertools import chain
from typing import Any

from ..protocol.messages import CONTROLLER, JAMMER, Clock, Index, Message, Role
from ..protocol.tags import is_authentic
from ..theory.scheme import RunningScheme
from .node import Node, Send, Sends, Timing


class Receiver(Node):
    """With a ``tag_key``, an index that is not authentic counts as a lost one."""

    def __init__(
        self, timing: Timing, scheme: RunningScheme[Any], tag_key: bytes | None = None
    ) -> None:
        super().__init__(timing, tag_key)
        self.scheme = scheme
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Set up the node's own state."""

    @abstractmethod
    def react(self, sender: Role, message: Message, now: float) -> Sends:
        """As ``receive``, once any index is known to be authentic."""

    def receive(self, sender: Role, message: Message, now: float) -> Sends:
        if (
            self.tag_key is None
            or type(message) is not Index
            or is_authentic(message, self.tag_key)
        ):
            return self.react(sender, message, now)
        if self.timing.network.realtime:
            return ()
        silence = Clock(message.step)
        # In lockstep the plant waits for an ACK, or for word that there is none.
        no_ack: list[Send] = (
            [(JAMMER, silence)] if self.role == CONTROLLER and self.scheme.acks else []
        )
        return chain(no_ack, self.react(sender, silence, now))
