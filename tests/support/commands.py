"""Runs the command line, in this process or in others."""

import json
import random
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
from click.testing import CliRunner

from jamloop.cli.main import main
from jamloop.protocol.messages import NODES

# How long a test waits for something that must happen. It is no measure of speed.
PATIENCE = 90


def cli(*arguments, status=0):
    """Nodes are still real processes, unless --in-process is given."""
    result = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def refusal(*arguments):
    """The message for bad input."""
    return cli(*arguments, status=2).stderr.partition("error: ")[2]


def sets(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def trace_bytes(folder):
    return Path(folder, "trace.csv").read_bytes()


def wait_for(condition):
    give_up = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.02)
    return value


def wait_for_steps(folder):
    """Until the run in ``folder`` has saved more steps than it has now."""
    journal = Path(folder, ".live", "journal")

    def batches():
        return journal.read_bytes().count(b"\n") if journal.exists() else 0

    before = batches()
    wait_for(lambda: batches() > before)


def deploy(scenario, *arguments, out="lab", hosts=None):
    hosts = hosts or free_addresses()
    places = [word for role in NODES for word in ("--host", f"{role}={hosts[role]}")]
    cli("deploy", scenario, "--out", out, *places, *arguments)
    return hosts


def free_addresses(host="127.0.0.1"):
    """Ports below the ephemeral range, so that no connection takes one in the meantime."""
    ports = []
    for port in random.SystemRandom().sample(range(10_000, 32_000), 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            ports.append(port)
    return {role: f"{host}:{port}" for role, port in zip(NODES, ports, strict=False)}


class Command(psutil.Popen):
    def finish(self):
        """The exit status, and everything that it printed."""
        output = self.communicate(timeout=PATIENCE)[0]
        assert "Traceback" not in output, output
        return self.returncode, output

    def nodes(self):
        return {Path(child.cmdline()[5]).name: child for child in self.children()}


class Processes(ExitStack):
    def python(self, *arguments, prefix=()):
        command = [*prefix, sys.executable, *map(str, arguments)]
        process = Command(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        self.callback(_end, process)
        return process

    def jamloop(self, *arguments, prefix=()):
        return self.python("-m", "jamloop", *arguments, prefix=prefix)

    def node(self, role, lab="lab", out="record", prefix=()):
        record = ("--out", out, "--no-plot") if role == "plant" else ()
        return self.jamloop("node", f"{lab}/{role}", *record, prefix=prefix)


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _end(process):
    with suppress(psutil.NoSuchProcess):
        for member in [*process.children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait(PATIENCE)
    process.stdout.close()
