"""Broken connections, rival nodes, a blocked terminal and a full disk."""

import itertools
import os
import pty
import re
import shutil
import subprocess
import sys
import termios
from pathlib import Path

import pytest

import jamloop
from jamloop.protocol.messages import NODES
from support import ROOT
from support.commands import (
    PATIENCE,
    cli,
    deploy,
    free_addresses,
    sets,
    summary,
    trace_bytes,
    wait_for_steps,
)
from support.relay import Relay

JAMMED = {"steps": 600, "attack.kind": "bernoulli", "attack.probability": 0.02}


def relays(processes, pairs, **how):
    made = [Relay(sender, receiver, **how) for sender, receiver in pairs]
    for relay in made:
        processes.callback(relay.close)
    return made


def assert_is_the_calm_run(nodes, settings):
    assert [node.finish()[0] for node in nodes] == [0] * 4
    cli("run", *sets(settings), "--in-process", "--no-plot", "--out", "calm")
    assert trace_bytes("record") == trace_bytes("calm")
    assert summary("record")["attack_known_until"] == summary("record")["steps"]


@pytest.mark.parametrize("direction", ["index", pytest.param("all", marks=pytest.mark.slow)])
@pytest.mark.long
def test_resets_on_every_link_leave_the_trace_as_it_was(processes, direction):
    settings = JAMMED | {"attack.direction": direction}
    deploy("reactor", *sets(settings))
    made = relays(processes, itertools.permutations(NODES, 2), every=1500)
    assert_is_the_calm_run([processes.node(role) for role in NODES], settings)
    assert sum(relay.breaks for relay in made) >= 24


@pytest.mark.long
def test_a_connection_that_dies_silently_is_dialled_again(processes):
    deploy("reactor", *sets(JAMMED | {"network.timeout": 6}))
    pairs = [("plant", "jammer"), ("controller", "plant")]
    made = relays(processes, pairs, every=4000, silently=True, most=1)
    assert_is_the_calm_run([processes.node(role) for role in NODES], JAMMED)
    assert [relay.breaks for relay in made] == [1, 1]


@pytest.mark.long
def test_in_real_time_with_no_acks_a_reset_is_only_a_stall(processes):
    quiet = {"control.acks": "false", "control.levels": 100, "steps": 150, "attack.kind": "none"}
    deploy("reactor-deadbeat", *sets(quiet), "--speed", 0.5)
    (relay,) = relays(processes, [("controller", "plant")], every=3000, most=2)
    nodes = [processes.node(role) for role in NODES]
    assert [node.finish()[0] for node in nodes] == [0] * 4
    assert relay.breaks == 2 and summary("record")["realtime"]["late_inputs"] > 0


@pytest.mark.long
def test_the_first_copy_of_a_node_keeps_its_role_and_the_second_is_told(processes):
    deploy("reactor", *sets(JAMMED))
    first = processes.node("trigger")
    assert "waiting for" in first.stdout.readline()
    second = processes.jamloop("node", "lab/trigger", "--bind", free_addresses()["trigger"])
    others = [processes.node("controller"), processes.node("jammer")]
    status, output = second.finish()
    assert status == 1 and "another trigger is running" in output
    assert_is_the_calm_run([first, *others, processes.node("plant")], JAMMED)


def test_a_node_that_died_before_the_run_can_be_started_again(processes):
    deploy("reactor", *sets(JAMMED))
    controller, doomed = processes.node("controller"), processes.node("trigger")
    while "trigger" in controller.stdout.readline():
        pass
    doomed.kill()
    doomed.wait(PATIENCE)
    while "trigger" not in controller.stdout.readline():
        pass
    rest = [processes.node(role) for role in ("jammer", "plant")]
    while re.search("jammer|plant", controller.stdout.readline()):  # it has met those two first
        pass
    assert_is_the_calm_run([controller, *rest, processes.node("trigger")], JAMMED)


def test_a_terminal_that_takes_no_output_does_not_stall_the_plant(processes):
    deploy("reactor", "--set", "steps=100000000")
    ours, theirs = pty.openpty()
    processes.callback(os.close, ours)
    processes.callback(os.close, theirs)
    command = [sys.executable, "-m", "jamloop", "node", "lab/plant", "--out", "record"]
    plant = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs)
    processes.callback(plant.wait)
    processes.callback(plant.kill)
    for role in NODES[1:]:
        processes.node(role)
    while b"step" not in os.read(ours, 1000):
        pass
    termios.tcflow(theirs, termios.TCOOFF)  # as Ctrl-S does
    for _ in range(12):  # a tenth of a second each, in which the status falls due several times
        wait_for_steps("record")


@pytest.mark.skipif(
    os.geteuid() != 0 or not shutil.which("mount"), reason="a small disk needs root"
)
@pytest.mark.parametrize("how", [(), ("--in-process",)], ids=["processes", "in-process"])
@pytest.mark.long
def test_a_full_disk_is_named_and_the_steps_so_far_are_kept(processes, how):
    Path("disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "none", "disk"]).returncode:
        pytest.skip("a small disk cannot be mounted here")
    processes.callback(subprocess.run, ["umount", "--lazy", "disk"])
    status, output = processes.jamloop(
        "run", "--set", "steps=50000", "--out", "disk/run", *how
    ).finish()
    assert (
        status == 1 and f"the disk at {Path('disk').absolute()} " in output and "is full" in output
    )
    shutil.copytree("disk/run", "moved")
    recovered = cli("recover", "moved").stdout
    assert "is full" in recovered and "killed" not in recovered
    assert len(jamloop.load_record("moved").trace.time) == summary("moved")["steps"] > 500


def test_a_jammer_written_from_the_protocol_page(processes):
    example = ROOT / "examples" / "foreign_jammer.py"
    assert "import jamloop" not in example.read_text()
    deploy("reactor", "--set", "steps=600")
    made = relays(processes, [("plant", "jammer"), ("jammer", "controller")], every=3000)
    nodes = [processes.python(example, "lab/jammer"), *map(processes.node, NODES[:3])]
    assert_is_the_calm_run(nodes, {"steps": 600, "attack.intervals": [[100, 120]]})
    assert jamloop.load_record("record").scenario.tables["attack"]["intervals"] == [[100, 120]]
    assert all(relay.breaks for relay in made)


@pytest.mark.parametrize("settings", ['{"kind": "bernoulli"}', '{"parts": []}'])
def test_settings_of_the_wrong_form_are_not_taken_for_no_attack(processes, settings):
    example = (ROOT / "examples" / "foreign_jammer.py").read_text()
    Path("wrong.py").write_text(example.replace('{"parts": [part]}', settings))
    deploy("reactor", "--set", "steps=200")
    nodes = [processes.python("wrong.py", "lab/jammer"), *map(processes.node, NODES[:3])]
    assert "settings cannot be used" in [node.finish() for node in nodes][1][1]
    assert jamloop.run("record").trace.jammed[100:120].all()
