"""How the launcher and a node talk: a line of JSON each way on the node's own pipes.

If the launcher dies, the node's standard input closes, and the node ends.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Final

import msgspec
from msgspec import Struct

from ..base.errors import RunError
from ..base.plugins import import_path_for_child
from ..nodes.node import LiveStatus
from ..protocol.addresses import Address
from ..protocol.messages import CONTROLLER, JAMMER, PLANT, TRIGGER, Role, Stop
from .interrupts import Interrupts

_LAST_SECONDS = 3.0  # for a node to end in order, once it is told to
_STDIN, _STDOUT, _STDERR = range(3)
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Piece(Struct):
    """Of a working file on another machine."""

    name: str
    offset: int
    data: bytes


# The working files that come from each role. Those of no other name are taken.
RELAYED_FILES: Final[dict[Role, tuple[str, ...]]] = {
    PLANT: ("journal", "outcome", "traceback"),
    JAMMER: ("log", "traceback"),
    CONTROLLER: ("traceback",),
    TRIGGER: ("traceback",),
}


class NodeReport(Struct, omit_defaults=True):
    """From a node to the launcher."""

    address: Address | None = None
    status: LiveStatus | None = None
    ending: Stop | None = None
    piece: Piece | None = None
    warning: str | None = None


def as_line(content: object) -> bytes:
    return msgspec.json.encode(content) + b"\n"


def start_node(bundle: Path, spool: Path, far_apart: bool) -> "subprocess.Popen[bytes]":
    """``far_apart``: the nodes are on several machines, so a firewall may stand between them."""
    command = [sys.executable, "-P", "-m", "jamloop", "node", str(bundle)]
    command += ["--supervised", str(spool)]
    if far_apart:
        command.append("--far-apart")
    return start_with_pipes(command, import_path_for_child())


def start_with_pipes(command: list[str], variables: dict[str, str]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=ONE_THREAD | dict(os.environ) | variables,
        start_new_session=True,  # Ctrl-C is for the launcher, which ends the nodes in order
    )


class LauncherPipe:
    """The node's end."""

    def __init__(self, interrupts: Interrupts) -> None:
        self._interrupts = interrupts
        # A user's plant may print, and may read: neither must touch these pipes.
        self._up = os.dup(_STDOUT)
        self._down = os.fdopen(os.dup(_STDIN), "rb", buffering=0)
        os.dup2(_STDERR, _STDOUT)
        os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
        os.set_blocking(self._up, False)

    def tell(self, report: NodeReport) -> None:
        with suppress(OSError):
            os.write(self._up, as_line(report))

    def exchange(self, address: Address) -> dict[Role, Address]:
        """Publish the port that this node was given, and learn everyone else's."""
        self.tell(NodeReport(address=address))
        try:
            addresses = msgspec.json.decode(self._down.readline(), type=dict[Role, Address])
        except msgspec.DecodeError:
            raise RunError("the run was called off before it began") from None
        threading.Thread(target=self._await_the_end, daemon=True).start()
        return addresses

    def _await_the_end(self) -> None:
        """The launcher's next line is a Stop. Once that is here, the process ends come what may."""
        line = self._down.readline()
        if line:
            self._interrupts.stop = msgspec.json.decode(line, type=Stop)
        else:
            self._interrupts.stop = Stop("failed", "the launcher died")
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_LAST_SECONDS)
        os._exit(1)
