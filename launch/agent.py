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
# Launcher and agent each send this often, since a connection can die or freeze without a word.
HEARTBEAT: Final = b"\n"


class BundleWithCode(Struct, frozen=True):
    bundle: Bundle
    code: OwnCode


def packed(bundle_with_code: BundleWithCode) -> bytes:
    """Its length on a line, and then its JSON."""
    text = to_json(bundle_with_code)
    return b"%d\n%s" % (len(text), text)


def _read_bundle_with_code(orders: BinaryIO) -> BundleWithCode | None:
    """None if the launcher has called the run off."""
    length, text = orders.readline().strip(), b""
    if not length.isdigit():
        return None
    while len(text) < int(length) and (more := orders.read(int(length) - len(text))):
        text += more
    return from_json(text, BundleWithCode) if len(text) == int(length) else None


def greeting(version: str) -> bytes:
    # The client's address and port, and then the server's.
    connection = os.environ.get("SSH_CONNECTION", "").split()
    return as_line(Greeting(version, VERSION, connection[2] if connection[2:] else "127.0.0.1"))


def patience_for(network: Network) -> float:
    """The seconds of silence after which launcher and agent give each other up."""
    return max(_LEAST_PATIENCE, network.timeout)


def run_agent() -> None:
    # Unbuffered, since a thread may still be waiting on it when the process ends.
    orders = os.fdopen(0, "rb", buffering=0)
    bundle_with_code = _read_bundle_with_code(orders)
    if bundle_with_code is None:
        return
    patience = patience_for(bundle_with_code.bundle.config.timing.network)
    with (
        Interrupts("the agent") as interrupts,
        tempfile.TemporaryDirectory(prefix="jamloop-") as name,
    ):
        interrupts.disarm()
        folder = Path(name)
        write_json(folder / NODE_FILE, bundle_with_code.bundle)
        write_json(folder / CODE_FILE, bundle_with_code.code)
        prepare_spool(folder)
        node = start_node(folder, folder, far_apart=True)
        try:
            _Relay(node, folder, bundle_with_code.bundle.role).run(orders, patience, interrupts)
        finally:
            node.kill()
            node.wait()


class _Relay:
    def __init__(self, node: "subprocess.Popen[bytes]", folder: Path, role: Role) -> None:
        self._node, self._folder, self._sent = node, folder, dict.fromkeys(RELAYED_FILES[role], 0)
        self._cut_off = Stop("failed", f"the {role} node lost its launcher, or its connection")
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._launcher_gone = threading.Event()

    def run(self, orders: BinaryIO, patience: float, interrupts: Interrupts) -> None:
        """Until the node has ended, or has had its time to."""
        os.set_blocking(1, False)
        threading.Thread(target=self._pass_orders, args=(orders, patience), daemon=True).start()
        threading.Thread(target=self._hear_node, daemon=True).start()
        give_up, line = math.inf, None
        while line != b"" and time.monotonic() < give_up:
            ending = self._cut_off if self._launcher_gone.is_set() else interrupts.look()
            if ending and give_up == math.inf:
                give_up = time.monotonic() + _LAST_SECONDS
                self._order(as_line(ending))  # a bare signal would read as the user's interrupt
                self._node.send_signal(signal.SIGCONT)
            try:
                line = self._lines.get(timeout=_RELAY_SECONDS)
            except queue.Empty:
                line = None
            self._send_files()  # first, so that they are whole when the node says that it has ended
            self._send(line or HEARTBEAT)

    def _pass_orders(self, orders: BinaryIO, patience: float) -> None:
        while select.select([orders], [], [], patience)[0] and (line := orders.readline()):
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
        self._lines.put(b"")

    def _send_files(self) -> None:
        for name in self._sent:
            with suppress(OSError), (self._folder / name).open("rb") as file:
                file.seek(self._sent[name])
                # The outcome is written over blanks that were set aside for it.
                while data := file.read(_MOST_BYTES).rstrip(b" " if name == "outcome" else b""):
                    self._send(as_line(NodeReport(piece=Piece(name, self._sent[name], data))))
                    self._sent[name] += len(data)

    def _send(self, data: bytes) -> None:
        try:
            while data and not self._launcher_gone.is_set():
                if select.select([], [1], [], _RELAY_SECONDS)[1]:
                    with suppress(BlockingIOError):
                        data = data[os.write(1, data) :]
        except OSError:
            self._launcher_gone.set()
