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
        self._sent = 0  # these three count numbered frames
        self._received = 0
        self._known = 0  # those that the peer is known to have sent
        self._unconfirmed: deque[bytes] = deque()
        self._asked_again = False

    @property
    def all_confirmed(self) -> bool:
        return not self._unconfirmed

    def frame_for(self, message: Message) -> bytes:
        """Return the message as the next numbered frame, which is kept until it is confirmed."""
        self._sent += 1
        frame = pack(message, self._sent)
        self._unconfirmed.append(frame)
        return frame

    def is_next(self, number: int) -> bool:
        """Whether to take the peer's frame of this number."""
        if number == self._received + 1:
            self._received = number
            return True
        self._known = max(self._known, number)
        return False

    def hear(self, heartbeat: Heartbeat) -> None:
        self._known = max(self._known, heartbeat.sent)
        still_unconfirmed = max(self._sent - heartbeat.received, 0)
        for _ in range(len(self._unconfirmed) - still_unconfirmed):
            self._unconfirmed.popleft()
        self._asked_again = heartbeat.missing

    def upkeep(self) -> list[bytes]:
        """What to send at each beat: the frames that the peer misses, and a heartbeat."""
        again = list(self._unconfirmed) if self._asked_again else []
        self._asked_again = False
        heartbeat = Heartbeat(self._sent, self._received, missing=self._known > self._received)
        return [*again, pack(heartbeat)]
