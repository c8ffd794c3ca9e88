"""A local run: a deployment on loopback, whose four processes this one starts and outlives."""

import os
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import structs

from ..attacker.inject import Pass
from ..base.errors import InputError
from ..nodes.node import Progress
from ..protocol.addresses import Address
from ..protocol.messages import JAMMER, NODES, PLANT, Role, Stop
from .briefs import Briefing
from .bundle import CODE_FILE, PASS_FILE, write_bundles, write_json
from .interrupts import Interrupts
from .lifeline import News, as_line

# Seconds to wait after asking the nodes to end, after SIGTERM, and after SIGKILL.
_AFTER_ASKING, _AFTER_TERMINATE, _AFTER_KILL = 1.8, 0.5, 5.0
_LEAST_START_SECONDS = 30
_LOOK_INTERVAL = 0.1
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def supervise(
    briefing: Briefing, spool: Path, interrupts: Interrupts, progress: Progress | None
) -> Stop:
    """Run to the end. No node is left when this returns, however it returns."""
    if os.name != "posix":
        raise InputError("four processes need a POSIX system; run in one, with --in-process")
    anywhere = dict.fromkeys(NODES, Address("127.0.0.1", 0))
    holder = write_bundles(briefing, spool, anywhere, {})
    write_json(spool / CODE_FILE, briefing.code)
    crew = _Crew(spool)
    ending = Stop("failed", "the launcher failed")
    try:
        for role in NODES:
            crew.start(role, briefing.folders)
        ending = crew.follow(holder, briefing.timing.network.wait, interrupts, progress)
    finally:
        interrupts.disarm()
        crew.dismiss(ending)
    return ending


class _Crew:
    def __init__(self, spool: Path) -> None:
        self._spool = spool
        self._processes: dict[Role, subprocess.Popen[bytes]] = {}
        self._news: queue.SimpleQueue[tuple[Role, News]] = queue.SimpleQueue()
        self._addresses: dict[Role, Address] = {}

    def start(self, role: Role, folders: list[Path]) -> None:
        command = [sys.executable, "-P", "-m", "jamloop", "node", str(self._spool / role)]
        # The launcher's own search path, so that a node imports what the design imported.
        path = os.pathsep.join(
            entry or str(Path.cwd()) for entry in [*sys.path, *map(str, folders)]
        )
        self._processes[role] = subprocess.Popen(
            [*command, "--supervised", str(self._spool)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=ONE_THREAD | dict(os.environ) | {"PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C is for the launcher, which ends the nodes in order
        )
        threading.Thread(target=self._listen, args=(role,), daemon=True).start()

    def follow(
        self, holder: Pass, wait: float, interrupts: Interrupts, progress: Progress | None
    ) -> Stop:
        """Until the plant has ended, or anything has gone wrong."""
        jammers_status = None
        give_up = time.monotonic() + max(wait, _LEAST_START_SECONDS)
        while not (stop := interrupts.look()):
            absent = [role for role in NODES if role not in self._addresses]
            if absent and time.monotonic() > give_up:
                return Stop("failed", f"the {absent[0]} node did not start")
            try:
                role, news = self._news.get(timeout=_LOOK_INTERVAL)
            except queue.Empty:
                continue
            if news.address:
                self._introduce(role, news.address, holder)
            elif news.status and role == JAMMER:
                jammers_status = news.status
            elif news.status and progress:
                progress(news.status.with_jammers(jammers_status))
            elif news.ending and (role == PLANT or news.ending.status in ("failed", "interrupted")):
                return news.ending
        return stop

    def dismiss(self, ending: Stop) -> None:
        for process in self._processes.values():
            self._say(process, ending)
        self._await_exits(_AFTER_ASKING)
        for number, seconds in ((signal.SIGTERM, _AFTER_TERMINATE), (signal.SIGKILL, _AFTER_KILL)):
            for process in self._processes.values():
                process.send_signal(number)
            self._await_exits(seconds)
        for process in self._processes.values():
            with suppress(OSError):
                assert process.stdin
                process.stdin.close()

    def _await_exits(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        for process in self._processes.values():
            process.send_signal(signal.SIGCONT)  # a frozen plant still owes its safe stop
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0.0, deadline - time.monotonic()))

    def _introduce(self, role: Role, address: Address, holder: Pass) -> None:
        self._addresses[role] = address
        if len(self._addresses) == len(NODES):
            for process in self._processes.values():
                self._say(process, self._addresses)
            holder = structs.replace(holder, address=self._addresses[JAMMER])
            write_json(self._spool / PASS_FILE, holder)

    def _say(self, process: subprocess.Popen[bytes], content: object) -> None:
        assert process.stdin
        with suppress(OSError):
            process.stdin.write(as_line(content))
            process.stdin.flush()

    def _listen(self, role: Role) -> None:
        process, news = self._processes[role], News()
        assert process.stdout
        with process.stdout as pipe:
            for line in pipe:
                with suppress(msgspec.DecodeError):
                    news = msgspec.json.decode(line, type=News)
                    self._news.put((role, news))
        if news.ending is None:
            death = Stop("failed", f"the {role} node {_fate(process.wait())}")
            self._news.put((role, News(ending=death)))


def _fate(code: int) -> str:
    return (
        f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with status {code}"
    )
