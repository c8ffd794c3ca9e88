"""However a local run ends, no process stays behind and the steps so far are saved."""

import signal

import pytest

import jamloop
from jamloop.protocol.messages import NODES
from support.commands import cli, is_gone, refusal, sets, trace_bytes, wait_for, wait_for_steps


def endless_run(processes, **settings):
    run = processes.jamloop("run", *sets({"steps": 10**8} | settings), "--out", "run")
    wait_for_steps("run")
    return run, run.nodes()


def assert_saved(status, cause):
    found = jamloop.load_record("run").summary
    assert found["status"] == status and cause in found["reason"]
    cli("run", "--set", f"steps={found['steps']}", "--in-process", "--no-plot", "--out", "whole")
    assert trace_bytes("run") == trace_bytes("whole")


def test_ctrl_c(processes):
    run, nodes = endless_run(processes)
    assert "still going" in refusal("recover", "run")
    run.send_signal(signal.SIGINT)
    assert run.finish()[0] == 130
    assert all(map(is_gone, nodes.values()))
    assert_saved("interrupted", "Ctrl-C")


@pytest.mark.parametrize("role", NODES)
def test_a_killed_node(processes, role):
    run, nodes = endless_run(processes)
    nodes[role].kill()
    status, output = run.finish()
    assert status == 1 and f"the {role} node was killed" in output
    assert all(map(is_gone, nodes.values()))
    assert_saved("failed", f"the {role} node was killed")


@pytest.mark.long
def test_a_frozen_node(processes):
    run, nodes = endless_run(processes, **{"network.timeout": 2})
    nodes["trigger"].suspend()
    assert run.finish()[0] == 1
    assert all(map(is_gone, nodes.values()))
    assert_saved("failed", "nothing from the trigger")


def test_a_killed_launcher(processes):
    run, nodes = endless_run(processes)
    run.kill()
    wait_for(lambda: all(map(is_gone, nodes.values())))
    assert "jamloop recover" in refusal("plot", "run")
    cli("recover", "run")
    assert_saved("failed", "the launcher died")
