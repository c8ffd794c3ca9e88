"""One command for four machines, against real ssh servers in network namespaces."""

import os
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import psutil
import pytest

from support.commands import cli, sets, summary, trace_bytes, wait_for, wait_for_steps
from support.namespaces import Lab
from support.scenarios import reactor

SSHD = "/usr/sbin/sshd"
REMOTE = ("plant", "jammer")  # the launcher is on the controller's machine
JAMLOOP = Path(sys.executable).with_name("jamloop")

RIG = """
import os, pathlib

class Still:
    def __init__(self, dt, x0):
        pathlib.Path(os.environ["TMPDIR"], "../where").write_text(os.environ["SSH_CONNECTION"])
        pathlib.Path(os.environ["TMPDIR"], "../switch").write_text(os.environ["JAMLOOP_COMPILE"])
    def measure(self): return [0.0, 0.0]
    def state(self): return [0.0] * 4
    def apply(self, u): pass
"""


@pytest.fixture
def hosts(processes, monkeypatch):
    """Starts the servers. Its result runs `jamloop` on the launcher's machine."""
    if not (Path(SSHD).exists() and shutil.which("ssh")):
        pytest.skip("these tests need OpenSSH's server and client")
    with Lab() as lab:
        lab.build()
        here = Path.cwd()
        for folder in ("/run/sshd", "remote", "bin"):
            Path(folder).mkdir(exist_ok=True)
        for key in ("host", "user"):
            subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
        Path("sshd").write_text(
            f"HostKey {here}/host\nAuthorizedKeysFile {here}/user.pub\nStrictModes no\n"
            f"PidFile none\nLogLevel QUIET\nSetEnv TMPDIR={here}/remote\n"
        )
        Path("known").write_text(f"known {Path('host.pub').read_text()}")
        config = "".join(
            f"Host {role}\nHostName {lab.hosts[role].split(':')[0]}\nHostKeyAlias known\n"
            for role in REMOTE
        )
        config += "Host stranger\nHostName 10.77.0.1\n"
        config += f"Host *\nIdentityFile {here}/user\nUserKnownHostsFile {here}/known\n"
        Path("config").write_text(config)
        Path("bin/ssh").write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F {here}/config "$@"\n')
        Path("bin/ssh").chmod(0o755)
        monkeypatch.setenv("PATH", f"{here}/bin:{os.environ['PATH']}")
        for role in REMOTE:
            server = subprocess.Popen([*lab.inside(role), SSHD, "-D", "-f", f"{here}/sshd"])
            processes.callback(server.wait)
            processes.callback(server.kill)
            wait_for(partial(is_listening, server))

        def jamloop(*arguments):
            return processes.jamloop(*arguments, prefix=lab.inside("controller"))

        jamloop.lab = lab
        yield jamloop


def is_listening(server):
    return ":0016 " in Path(f"/proc/{server.pid}/net/tcp").read_text()


def remotely(path=JAMLOOP):
    options = [f"--host={role}={role}" for role in REMOTE]
    return [*options, *(f"--jamloop={role}={path}" for role in REMOTE), "--no-plot", "--out", "run"]


def nothing_is_left():
    ours = str(Path("remote").absolute())
    running = [
        p
        for p in psutil.process_iter(["environ", "status"])
        if (p.info["environ"] or {}).get("TMPDIR") == ours
    ]
    return not running and not list(Path("remote").iterdir())


@pytest.mark.slow  # .ci/run includes these
def test_the_trace_is_a_local_runs_whatever_the_path_is_called(hosts):
    awkward = Path("a b; touch $HOME-$(id) 'c'").absolute()
    awkward.symlink_to(JAMLOOP)
    status, output = hosts("run", "--set", "steps=1000", *remotely(awkward)).finish()
    assert status == 0, output
    cli("run", "--set", "steps=1000", "--in-process", "--no-plot", "--out", "local")
    assert (
        trace_bytes("run") == trace_bytes("local") and summary("run")["attack_known_until"] == 1000
    )
    wait_for(nothing_is_left)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda s: s.name)
def test_however_it_ends_nothing_is_left_and_the_steps_are_here(hosts, ending):
    run = hosts("run", "--set", "steps=100000000", *remotely())
    wait_for_steps("run")
    assert {path.stat().st_mode & 0o777 for path in Path("remote").iterdir()} == {0o700}
    assert len(list(Path("remote").glob("*/node.json"))) == 2
    assert hosts("attack", "inject", "run", "--length", 40).finish()[0] == 0
    wait_for_steps("run")
    wait_for_steps("run")
    run.send_signal(ending)
    assert run.finish()[0] == (130 if ending == signal.SIGINT else -9)
    wait_for(nothing_is_left)
    if ending == signal.SIGKILL:
        cli("recover", "run")
    assert summary("run")["attack_losses"] > 10


@pytest.mark.slow
def test_nodes_that_are_cut_off_from_their_launcher_end_by_themselves(hosts):
    """All four are elsewhere, two to a host, so the loop itself could go on for ever."""
    guests = ["--host=controller=plant", "--host=trigger=jammer"]
    guests += [f"--jamloop={role}={JAMLOOP}" for role in ("controller", "trigger")]
    run = hosts("run", *sets({"steps": 10**8, "network.timeout": 5}), *guests, *remotely())
    wait_for_steps("run")
    hosts.lab.plug("controller", "down")
    wait_for(nothing_is_left)
    status, output = run.finish()
    assert status == 1 and "or its connection" in output and summary("run")["steps"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("steps", [3000, 10**8], ids=["that ends", "endless"])
def test_a_frozen_ssh_client_does_not_hold_the_launcher(hosts, steps):
    run = hosts("run", *sets({"steps": steps, "network.timeout": 3}), *remotely())
    wait_for_steps("run")
    next(c for c in run.children() if "plant" in c.cmdline()).suspend()
    status, output = run.finish()
    if status == 0:  # on giving up, the launcher wakes the client, which then hands over the run
        assert summary("run")["steps"] == steps
    else:
        assert status == 1 and "plant" in output and summary("run")["steps"] > 0, output
    wait_for(nothing_is_left)


@pytest.mark.slow
def test_a_node_that_gives_its_launcher_up_has_failed_and_was_not_interrupted(hosts):
    run = hosts("run", *sets({"steps": 10**8, "network.timeout": 3}), *remotely())
    wait_for_steps("run")
    run.suspend()
    wait_for(nothing_is_left)
    run.resume()
    status, output = run.finish()
    assert status == 1 and "or its connection" in output and summary("run")["steps"] > 0, output


@pytest.mark.slow
def test_a_users_own_plant_and_the_switch_for_compiling_travel_to_its_host(hosts, monkeypatch):
    monkeypatch.setenv("JAMLOOP_COMPILE", "0")
    Path("rig.py").write_text(RIG)
    reactor().set({"steps": 50, "plant.model": "rig:Still"}).save("mine.toml")
    status, output = hosts("run", "mine.toml", *remotely()).finish()
    assert status == 0, output
    assert Path("where").read_text().startswith("10.77.0.2 ")
    assert Path("switch").read_text() == "0"


@pytest.mark.slow
def test_a_host_with_another_version_is_refused(hosts):
    Path("old").write_text("""#!/bin/sh\necho '{"version":"0.0.1","protocol":1,"address":""}'\n""")
    Path("old").chmod(0o755)
    status, output = hosts("run", *remotely(Path("old").absolute())).finish()
    assert status == 2 and "has jamloop 0.0.1; install jamloop" in output


@pytest.mark.slow
def test_what_is_wrong_with_a_host_is_said_before_anything_starts(hosts):
    status, output = hosts("run", *remotely("/no/such/jamloop")).finish()
    assert status == 2 and "has no jamloop" in output and "--jamloop plant=PATH" in output
    status, output = hosts("run", "--host", "plant=stranger", "--out", "run").finish()
    assert status == 1 and "Host key verification failed" in output and not Path("run").exists()


@pytest.mark.slow
def test_a_pair_that_cannot_reach_each_other_is_named(hosts):
    hosts.lab.filter("plant", "ip saddr 10.77.0.4 drop")
    arguments = [word.replace("plant=plant", "plant=plant:5601") for word in map(str, remotely())]
    status, output = hosts("run", *arguments).finish()
    assert status == 1 and "gave up waiting for" in output
    # The rule stops the jammer's calls to the plant, and the plant's to the jammer.
    assert "the plant at 10.77.0.1:5601" in output or "the jammer at 10.77.0.4:" in output
    wait_for(nothing_is_left)
