"""One link's frames, numbered so that none is lost, repeated or out of order.

How it works. When a connection breaks, ZeroMQ dials again but resends nothing. So each side keeps
its frames until the other's heartbeat says that they came. A frame that is not the next one is
dropped. A heartbeat also says how many frames were sent before it, so the receiver learns of a loss
even if nothing else follows. It then asks, and all that was not confirmed is sent again.
"""

from collections import deque

from .frames import pack
from .messages import Heartbeat, Message


class Stream:
    def __init__(self) -> None:
        self._sent = self._received = 0
        self._known = 0  # the frames that the peer is known to have sent
        self._unconfirmed: deque[bytes] = deque()
        self._asked_again = False

    @property
    def all_confirmed(self) -> bool:
        return not self._unconfirmed

    def frame_for(self, message: Message) -> bytes:
        self._sent += 1
        self._unconfirmed.append(pack(message, self._sent))
        return self._unconfirmed[-1]

    def is_next(self, number: int) -> bool:
        """Whether to take the peer's frame of this number."""
        self._known = max(self._known, number)
        if number != self._received + 1:
            return False
        self._received = number
        return True

    def hear(self, heartbeat: Heartbeat) -> None:
        self._known = max(self._known, heartbeat.sent)
        while self._unconfirmed and self._sent - len(self._unconfirmed) < heartbeat.received:
            self._unconfirmed.popleft()
        self._asked_again = heartbeat.missing

    def upkeep(self) -> list[bytes]:
        """What to send at each beat: the frames that the peer misses, and a heartbeat."""
        again = list(self._unconfirmed) if self._asked_again else []
        self._asked_again = False
        return [*again, pack(Heartbeat(self._sent, self._received, self._known > self._received))]
