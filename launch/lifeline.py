"""How a local run's launcher and a node talk: a line of JSON each way on the node's own pipes.

The node's standard input doubles as a lifeline. If the launcher dies it closes, and the node ends.
"""

import os
import signal
import threading
import time
from contextlib import suppress

import msgspec
from msgspec import Struct

from ..base.errors import RunError
from ..nodes.node import LiveStatus
from ..protocol.addresses import Address
from ..protocol.messages import Role, Stop
from .interrupts import Interrupts

_LAST_SECONDS = 3.0


class News(Struct, omit_defaults=True):
    """From a node to the launcher."""

    address: Address | None = None
    status: LiveStatus | None = None
    ending: Stop | None = None


def as_line(content: object) -> bytes:
    return msgspec.json.encode(content) + b"\n"


class Lifeline:
    """The node's end."""

    def __init__(self, interrupts: Interrupts) -> None:
        self._interrupts = interrupts
        # A user's plant may print, and may read: neither must touch these pipes.
        self._up, self._down = os.dup(1), os.fdopen(os.dup(0), "rb", buffering=0)
        os.dup2(2, 1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.set_blocking(self._up, False)

    def tell(self, news: News) -> None:
        with suppress(OSError):
            os.write(self._up, as_line(news))

    def exchange(self, address: Address) -> dict[Role, Address]:
        """Publish the port that this node was given, and learn everyone else's."""
        self.tell(News(address=address))
        try:
            addresses = msgspec.json.decode(self._down.readline(), type=dict[Role, Address])
        except msgspec.DecodeError:
            raise RunError("the run was called off before it began") from None
        threading.Thread(target=self._await_the_end, daemon=True).start()
        return addresses

    def _await_the_end(self) -> None:
        line = self._down.readline()
        self._interrupts.stop = (
            msgspec.json.decode(line, type=Stop) if line else Stop("failed", "the launcher died")
        )
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_LAST_SECONDS)
        os._exit(1)
