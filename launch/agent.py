"""Stands in for the launcher on another machine, at the far end of an ssh connection.

It takes one bundle from standard input, starts that node, and passes on what node and launcher say
to each other. It also sends the node's working files as they grow, so the launcher always has the
steps so far. When its input closes or falls silent, the node ends and the bundle is removed.
"""

import math
import os
import queue
import select
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Final

from msgspec import Struct

from ..base.json_text import from_json, to_json
from ..base.kernels import SWITCH
from ..base.own_code import OwnCode
from ..nodes.node import Network
from ..protocol.messages import VERSION, Role, Stop
from .bundle import CODE_FILE, NODE_FILE, Bundle, write_json
from .interrupts import Interrupts
from .pipes import RELAYED_FILES, NodeReport, Piece, as_line, start_node
from .spool import prepare_spool
from .ssh import Greeting

_RELAY_SECONDS: Final = 0.05
_LAST_SECONDS: Final = 4.0
_LEAST_PATIENCE: Final = 10.0
_MOST_BYTES: Final = 2**18  # in one piece
_STDIN: Final = 0
_STDOUT: Final = 1
# Launcher and agent each send this often, since a connection can die or freeze without a word.
HEARTBEAT: Final = b"\n"


class Assignment(Struct, frozen=True):
    """What the launcher sends first: all that the node needs."""

    bundle: Bundle
    code: OwnCode
    may_compile: bool


def packed(assignment: Assignment) -> bytes:
    """Its length on a line, and then its JSON."""
    text = to_json(assignment)
    return b"%d\n%s" % (len(text), text)


def _read_assignment(orders: BinaryIO) -> Assignment | None:
    """None if the launcher has called the run off."""
    first_line = orders.readline().strip()
    if not first_line.isdigit():
        return None
    length = int(first_line)
    text = b""
    while len(text) < length:
        more = orders.read(length - len(text))
        if not more:
            return None
        text += more
    return from_json(text, Assignment)


def greeting(version: str) -> bytes:
    """The line with which this machine answers ``jamloop agent --greet``."""
    # The client's address and port, and then the server's.
    connection = os.environ.get("SSH_CONNECTION", "").split()
    our_address = connection[2] if len(connection) > 2 else "127.0.0.1"
    return as_line(Greeting(version, VERSION, our_address))


def patience_for(network: Network) -> float:
    """The seconds of silence after which launcher and agent give each other up."""
    return max(_LEAST_PATIENCE, network.timeout)


def run_agent() -> None:
    # Unbuffered, since a thread may still be waiting on it when the process ends.
    orders = os.fdopen(_STDIN, "rb", buffering=0)
    assignment = _read_assignment(orders)
    if assignment is None:
        return
    if not assignment.may_compile:
        os.environ[SWITCH] = "0"  # the node inherits it
    patience = patience_for(assignment.bundle.config.timing.network)
    with (
        Interrupts("the agent") as interrupts,
        tempfile.TemporaryDirectory(prefix="jamloop-") as name,
    ):
        interrupts.disarm()
        folder = Path(name)
        write_json(folder / NODE_FILE, assignment.bundle)
        write_json(folder / CODE_FILE, assignment.code)
        prepare_spool(folder)
        node = start_node(folder, folder, far_apart=True)
        try:
            _Relay(node, folder, assignment.bundle.role).run(orders, patience, interrupts)
        finally:
            node.kill()
            node.wait()


class _Relay:
    """Passes the launcher's orders down to a node, and the node's reports and files up."""

    def __init__(self, node: "subprocess.Popen[bytes]", folder: Path, role: Role) -> None:
        self._node = node
        self._folder = folder
        self._sent = dict.fromkeys(RELAYED_FILES[role], 0)  # the bytes of each file so far
        self._cut_off = Stop("failed", f"the {role} node lost its launcher, or its connection")
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._launcher_gone = threading.Event()

    def run(self, orders: BinaryIO, patience: float, interrupts: Interrupts) -> None:
        """Until the node has ended, or has had its time to."""
        os.set_blocking(_STDOUT, False)
        threading.Thread(target=self._pass_orders, args=(orders, patience), daemon=True).start()
        threading.Thread(target=self._hear_node, daemon=True).start()
        give_up = math.inf
        node_has_ended = False
        while not node_has_ended and time.monotonic() < give_up:
            ending = self._cut_off if self._launcher_gone.is_set() else interrupts.look()
            if ending and give_up == math.inf:
                give_up = time.monotonic() + _LAST_SECONDS
                self._order(as_line(ending))  # a bare signal would read as the user's interrupt
                self._node.send_signal(signal.SIGCONT)
            try:
                line = self._lines.get(timeout=_RELAY_SECONDS)
            except queue.Empty:
                line = HEARTBEAT
            node_has_ended = not line
            self._send_files()  # first, so that they are whole when the node says that it has ended
            self._send(line or HEARTBEAT)

    def _pass_orders(self, orders: BinaryIO, patience: float) -> None:
        while True:
            readable, _, _ = select.select([orders], [], [], patience)
            line = orders.readline() if readable else b""
            if not line:  # the launcher is silent, or has closed the connection
                break
            if line != HEARTBEAT:
                self._order(line)
        self._launcher_gone.set()

    def _order(self, line: bytes) -> None:
        assert self._node.stdin
        with suppress(OSError):  # the node has ended, but its files may be on their way
            os.write(self._node.stdin.fileno(), line)

    def _hear_node(self) -> None:
        assert self._node.stdout
        for line in self._node.stdout:
            self._lines.put(line)
        self._lines.put(b"")  # the node has ended

    def _send_files(self) -> None:
        for name in self._sent:
            with suppress(OSError):  # it may not exist yet
                self._send_rest_of(name)

    def _send_rest_of(self, name: str) -> None:
        with (self._folder / name).open("rb") as file:
            file.seek(self._sent[name])
            while True:
                data = file.read(_MOST_BYTES)
                if name == "outcome":  # it is written over blanks that were set aside for it
                    data = data.rstrip(b" ")
                if not data:
                    return
                self._send(as_line(NodeReport(piece=Piece(name, self._sent[name], data))))
                self._sent[name] += len(data)

    def _send(self, data: bytes) -> None:
        """To the launcher. It never blocks for longer than the launcher is heard from."""
        try:
            while data and not self._launcher_gone.is_set():
                _, writable, _ = select.select([], [_STDOUT], [], _RELAY_SECONDS)
                if writable:
                    with suppress(BlockingIOError):
                        written = os.write(_STDOUT, data)
                        data = data[written:]
        except OSError:
            self._launcher_gone.set()
