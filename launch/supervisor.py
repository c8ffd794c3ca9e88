"""Starts the four nodes, here or over ssh, and outlives them."""

import os
import queue
import signal
import subprocess
import threading
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Final, NamedTuple

import msgspec
from msgspec import structs

from ..attacker.inject import InjectionKey
from ..base.errors import InputError, RunError
from ..base.kernels import compiling_is_on
from ..base.remedies import Remedy
from ..base.writing import on_disk
from ..nodes.node import LiveStatus, Network, Progress
from ..protocol.addresses import Address
from ..protocol.messages import JAMMER, NODES, PLANT, Role, Stop
from .agent import HEARTBEAT, Assignment, packed, patience_for
from .bundle import CODE_FILE, INJECTION_KEY_FILE, read_bundle, write_bundles, write_json
from .config import RunConfig, references_of
from .interrupts import Interrupts
from .pipes import RELAYED_FILES, NodeReport, Piece, as_line, start_node, start_with_pipes
from .ssh import Host

# Seconds to wait after asking the nodes to end, after SIGTERM, and after SIGKILL.
_AFTER_ASKING = 1.8
_AFTER_TERMINATE = 0.5
_AFTER_KILL = 5.0
_LEAST_START_SECONDS = 30
_LOOK_INTERVAL = 0.1
_HEARTBEAT_INTERVAL = 1.0


class Placement(NamedTuple):
    """Where the nodes run. A role with no host runs here."""

    hosts: Mapping[Role, Host]
    listening: Mapping[Role, Address]


HERE: Final = Placement({}, dict.fromkeys(NODES, Address("127.0.0.1", 0)))


def supervise(
    run_config: RunConfig,
    spool: Path,
    interrupts: Interrupts,
    progress: Progress | None,
    placement: Placement = HERE,
) -> Stop:
    """Run to the end. No node is left when this returns, however it returns."""
    if os.name != "posix":
        raise InputError(
            "four processes need a POSIX system", Remedy("run in one, with", option="in-process")
        )
    injection_key = write_bundles(run_config, spool, placement.listening, {})
    write_json(spool / CODE_FILE, run_config.code)
    nodes = _NodeProcesses(spool, placement.hosts)
    ending = Stop("failed", "the launcher failed")
    try:
        for role in NODES:
            nodes.start(role, run_config)
        ending = nodes.follow(injection_key, run_config.timing.network, interrupts, progress)
    finally:
        interrupts.disarm()
        nodes.stop_all(ending)
    return ending


class _NodeProcesses:
    """The four nodes' processes. For one on another machine, that is its ``ssh``."""

    def __init__(self, spool: Path, hosts: Mapping[Role, Host]) -> None:
        self._spool = spool
        self._hosts = hosts
        self._processes: dict[Role, subprocess.Popen[bytes]] = {}
        self._listeners: list[threading.Thread] = []
        self._news: queue.SimpleQueue[tuple[Role, NodeReport]] = queue.SimpleQueue()
        self._addresses: dict[Role, Address] = {}
        # A write to a frozen process can block, so each has a thread that writes to it.
        self._orders = {role: queue.SimpleQueue[bytes | None]() for role in NODES}
        self._heard: dict[Role, float] = {}  # when, from each node whose silence would be a fault
        self._jammers_status: LiveStatus | None = None
        self._warnings: set[str] = set()  # those that were shown

    def start(self, role: Role, run_config: RunConfig) -> None:
        if host := self._hosts.get(role):
            code = run_config.code.needed_by(references_of(run_config.configs[role]))
            assignment = Assignment(read_bundle(self._spool / role), code, compiling_is_on())
            self._processes[role] = start_with_pipes(host.command("agent"), {})
            self._orders[role].put(packed(assignment))
        else:
            far_apart = bool(self._hosts)
            self._processes[role] = start_node(self._spool / role, self._spool, far_apart)
        threading.Thread(target=self._write_orders, args=(role,), daemon=True).start()
        listener = threading.Thread(target=self._listen, args=(role,), daemon=True)
        self._listeners.append(listener)
        listener.start()

    def follow(
        self,
        injection_key: InjectionKey,
        network: Network,
        interrupts: Interrupts,
        progress: Progress | None,
    ) -> Stop:
        """Act on the nodes' reports until the plant ends or anything fails. Returns that ending."""
        give_up = time.monotonic() + max(network.wait, _LEAST_START_SECONDS)
        while True:
            if stop := interrupts.look():
                return stop
            absent = [role for role in NODES if role not in self._addresses]
            if absent and time.monotonic() > give_up:
                return Stop("failed", f"the {absent[0]} node did not start")
            if silent := self._silent_for(patience_for(network)):
                return Stop("failed", f"{silent} is frozen, or its connection is")
            try:
                role, report = self._news.get(timeout=_LOOK_INTERVAL)
            except queue.Empty:
                continue
            if report.address:
                self._share_address(role, report.address, injection_key)
            elif report.status:
                self._show_status(role, report.status, progress)
            elif report.warning:
                self._warn_once(report.warning)
            elif report.ending:
                if role == PLANT or report.ending.status in ("failed", "interrupted"):
                    return report.ending
                # The plant's peers no longer watch it, so the launcher must.
                self._heard.pop(role, None)
                self._heard.setdefault(PLANT, time.monotonic() + network.timeout)

    def _show_status(self, role: Role, status: LiveStatus, progress: Progress | None) -> None:
        if role == JAMMER:
            self._jammers_status = status
        elif progress:
            progress(status.with_jammers(self._jammers_status))

    def _warn_once(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.add(text)
            warnings.warn(text, stacklevel=2)

    def _silent_for(self, seconds: float) -> str | None:
        """The name of a node that has been silent for this long, if one has."""
        for role, heard in list(self._heard.items()):
            if time.monotonic() > heard + seconds:
                host = self._hosts.get(role)
                return f"the {role} node on {host.destination}" if host else f"the {role} node"
        return None

    def stop_all(self, ending: Stop) -> None:
        """Ask the nodes to end, and then terminate and kill those that have not."""
        self._tell_all(as_line(ending))
        self._await_exits(_AFTER_ASKING)
        for number, seconds in ((signal.SIGTERM, _AFTER_TERMINATE), (signal.SIGKILL, _AFTER_KILL)):
            for process in self._processes.values():
                process.send_signal(number)
            self._await_exits(seconds)
        self._tell_all(None)
        for listener in self._listeners:  # for the last pieces from other machines
            listener.join(_AFTER_ASKING)

    def _await_exits(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        for process in self._processes.values():
            process.send_signal(signal.SIGCONT)  # a frozen plant still owes its safe stop
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0.0, deadline - time.monotonic()))

    def _share_address(self, role: Role, address: Address, injection_key: InjectionKey) -> None:
        """Once all four nodes are listening, tell each where the others are."""
        self._addresses[role] = address
        if len(self._addresses) == len(NODES):
            self._tell_all(as_line(self._addresses))
            injection_key = structs.replace(injection_key, address=self._addresses[JAMMER])
            write_json(self._spool / INJECTION_KEY_FILE, injection_key)

    def _tell_all(self, order: bytes | None) -> None:
        """None closes their input."""
        for orders in self._orders.values():
            orders.put(order)

    def _write_orders(self, role: Role) -> None:
        pipe = self._processes[role].stdin
        pause = _HEARTBEAT_INTERVAL if role in self._hosts else None
        assert pipe
        with suppress(OSError), pipe:
            while True:
                try:
                    order = self._orders[role].get(timeout=pause)
                except queue.Empty:
                    order = HEARTBEAT
                if order is None:
                    return
                pipe.write(order)
                pipe.flush()

    def _listen(self, role: Role) -> None:
        """Queue a node's reports. If they end with no word on the run, queue a failure."""
        process = self._processes[role]
        has_ended = False
        assert process.stdout
        with process.stdout as pipe:
            for line in pipe:
                if role in self._hosts and not has_ended:
                    self._heard[role] = time.monotonic()
                try:
                    report = msgspec.json.decode(line, type=NodeReport)
                except msgspec.DecodeError:  # a heartbeat, or a login script's line
                    continue
                if report.ending is not None:
                    has_ended = True
                if report.piece:
                    self._keep(role, report.piece)
                else:
                    self._news.put((role, report))
        if has_ended:
            return
        if role in self._hosts:
            fate = f"on {self._hosts[role].destination} died, or its connection did"
        else:
            fate = _how_it_ended(process.wait())
        self._fail(role, f"the {role} node {fate}")

    def _keep(self, role: Role, piece: Piece) -> None:
        """Put a piece of a far node's file in its place here."""
        if piece.name not in RELAYED_FILES[role]:
            return
        path = self._spool / piece.name
        try:
            with on_disk(path):
                path.touch()
                with path.open("r+b") as file:
                    file.seek(piece.offset)
                    file.write(piece.data)
        except RunError as error:
            self._fail(role, str(error))

    def _fail(self, role: Role, reason: str) -> None:
        self._news.put((role, NodeReport(ending=Stop("failed", reason))))


def _how_it_ended(code: int) -> str:
    if code < 0:
        return f"was killed by {signal.Signals(-code).name}"
    return f"exited with status {code}"
