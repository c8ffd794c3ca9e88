"""Prints the CPU time of each node's Python for one sample, in microseconds, as JSON.

How it works. The four nodes of a deployment run once in memory, and each message is noted. Then
each node runs alone, as ``jamloop node`` would run it, and stand-ins for its sockets hand it the
frames that it got. So its driver, its links, its scheme and its journal are timed, and ZeroMQ and
the waiting are not. It runs on older releases too: ``node_python.py DEPLOYMENT``.
"""

import json
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import zmq

from jamloop.launch.bundle import Bundle, read_bundle
from jamloop.launch.config import build_node
from jamloop.launch.interrupts import Interrupts
from jamloop.launch.node import serve
from jamloop.launch.spool import Spool
from jamloop.nodes.drivers.in_memory import run_in_memory
from jamloop.protocol import messages as m
from jamloop.protocol.frames import pack

Received = list[tuple[m.Role, m.Message]]  # each message with its sender

TOKEN = "token"
REPEATS = 20  # the least time counts, since other work on the machine can only add to it


def note_messages(bundles: dict[m.Role, Bundle]) -> dict[m.Role, Received]:
    """Return what each node receives in a run."""
    received: dict[m.Role, Received] = {role: [] for role in bundles}

    def note(sender: m.Role, receiver: m.Role, message: m.Message) -> list[float]:
        received[receiver].append((sender, message))
        return [0.0]

    with tempfile.TemporaryDirectory() as folder, Spool(Path(folder)) as spool:
        nodes = {role: build_node(bundle.config, spool) for role, bundle in bundles.items()}
        run_in_memory(nodes, faults=note)
    return received


class Inbox:
    """Stands for a node's ROUTER. It plays the meeting, the run and the parting."""

    def __init__(self, bundle: Bundle, received: Received) -> None:
        self._keys = bundle.keys.public
        self._numbers = Counter[m.Role]()
        self.seconds = 0.0
        peers = [role for role in m.NODES if role != bundle.role]
        hello = m.Hello(m.VERSION, bundle.run_digest, bundle.coder_digest, "peer", TOKEN)
        meeting: Received = []
        for message in (hello, m.Heartbeat(0, 0, False), m.Ready()):
            meeting += [(peer, message) for peer in peers]
        confirmations: Received = [(peer, m.Heartbeat(0, 2**53, False)) for peer in peers]
        if bundle.role == m.PLANT:
            parting: Received = [(m.JAMMER, m.Report("log", b"", True))]
        else:
            parting = [(m.PLANT, m.Stop("completed")), *confirmations]
        self._parts = self._timed(
            self._parts_of(meeting),
            self._parts_of(received + confirmations),
            self._parts_of(parting),
        )

    def recv(self, flags: int = 0, copy: bool = True) -> Any:
        part = next(self._parts)
        if part is None:
            raise zmq.Again
        return part

    def get(self, option: int) -> int:
        return 1  # a frame is waiting

    def __getattr__(self, name: str) -> Any:
        return getattr(idle_socket(), name)

    def _parts_of(self, received: Received) -> list[Any]:
        parts: list[Any] = []
        for sender, message in received:
            number = None
            if not isinstance(message, m.Hello | m.Heartbeat):
                self._numbers[sender] += 1
                number = self._numbers[sender]
            properties = {"User-Id": self._keys[sender]}
            frame = SimpleNamespace(bytes=pack(message, number), more=False, get=properties.get)
            parts += [sender.encode(), frame]
        return parts

    def _timed(self, meeting: list[Any], run: list[Any], parting: list[Any]) -> Iterator[Any]:
        yield from meeting
        yield None  # no frame is waiting, so the plant begins
        began = time.thread_time()
        yield from run
        self.seconds = time.thread_time() - began
        yield from parting


def idle_socket(*_: Any) -> Any:
    """Stands for a DEALER. What is sent on it goes nowhere, and nothing comes back."""
    socket = mock.Mock()
    socket.send = lambda frame, flags: None
    socket.recv.side_effect = zmq.Again
    socket.get_monitor_socket.return_value.poll.return_value = 0
    return socket


def seconds_of(bundle: Bundle, received: Received) -> float:
    inbox = Inbox(bundle, received)
    with (
        tempfile.TemporaryDirectory() as folder,
        Spool(Path(folder)) as spool,
        mock.patch("secrets.token_hex", return_value=TOKEN),
        mock.patch.multiple(
            "jamloop.protocol.sockets",
            make_router=lambda *_: inbox,
            make_dealer=idle_socket,
            listen=lambda *_: bundle.bind,
        ),
    ):
        ending, _ = serve(
            bundle,
            spool,
            Interrupts(bundle.role),
            exchange=lambda _: bundle.addresses,
            say=lambda _: None,
            show=lambda _: None,
        )
    if ending.status != "completed":
        raise RuntimeError(f"the {bundle.role} did not complete its run: {ending.reason}")
    return inbox.seconds


def main(deployment: Path) -> None:
    bundles = {role: read_bundle(deployment / role) for role in m.NODES}
    received = note_messages(bundles)
    samples = sum(isinstance(message, m.Index) for _, message in received[m.JAMMER])
    microseconds = {}
    for role, bundle in bundles.items():
        seconds = min(seconds_of(bundle, received[role]) for _ in range(REPEATS))
        microseconds[role] = round(1e6 * seconds / samples, 2)
    print(json.dumps(microseconds))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
