"""Each node on a host of its own, with a real network between them."""

import signal
import time

import pytest

import jamloop
from jamloop.protocol.messages import NODES
from support.commands import cli, deploy, sets, summary, trace_bytes, wait_for_steps
from support.namespaces import Lab
from support.scenarios import bernoulli, reactor


@pytest.fixture
def lab():
    with Lab() as network:
        network.build()
        yield network


def finish(nodes):
    assert [node.finish()[0] for node in nodes.values()] == [0] * 4


def cut_for_a_while(lab, role):
    wait_for_steps("record")
    lab.plug(role, "down")
    time.sleep(2)
    lab.plug(role, "up")


@pytest.mark.slow
def test_the_trace_is_the_loopback_one(lab, processes):
    deploy("reactor", hosts=lab.hosts)
    finish(lab.start(processes))
    cli("run", "--out", "loopback", "--no-plot")
    assert trace_bytes("record") == trace_bytes("loopback")


@pytest.mark.long
def test_lockstep_is_unmoved_by_packet_loss_and_a_cut(lab, processes):
    arguments = ("reactor", *sets({"steps": 1200}))
    deploy(*arguments, hosts=lab.hosts)
    lab.lose_packets("controller", 3)
    nodes = lab.start(processes)
    cut_for_a_while(lab, "jammer")
    finish(nodes)
    assert lab.packets_lost("controller") > 10
    cli("run", *arguments, "--in-process", "--out", "calm", "--no-plot")
    assert trace_bytes("record") == trace_bytes("calm")


@pytest.mark.slow
@pytest.mark.parametrize("role", ["jammer", "controller"])
def test_real_time_recovers_from_packet_loss_and_a_cut(lab, processes, role):
    reactor("ellipsoid").with_attack(bernoulli(0.2)).set({"steps": 600}).save("s.toml")
    deploy("s.toml", "--speed", 0.3, hosts=lab.hosts)
    lab.lose_packets("jammer", 2)
    nodes = lab.start(processes)
    cut_for_a_while(lab, role)
    finish(nodes)
    record = jamloop.load_record("record")
    assert record.summary["network_losses"] > 50 and record.summary["attack_losses"] > 0
    assert record.trace.delivered[-100:].any()
    assert record.summary["final_norm"] < 0.01


@pytest.mark.slow
def test_a_deadline_carries_a_5_ms_loop_over_links_of_40_ms(lab, processes, tmp_path_factory):
    """Two hosts are 40 ± 10 ms apart, and a sample's round trip takes four such links."""
    folder = tmp_path_factory.mktemp("vde")
    for role in NODES:
        lab.delay(role, 20, 5, folder)
    settings = {"control.deadline": 50, "control.tau_max": 50, "control.horizon": 50}
    reactor("ellipsoid").set(settings | {"steps": 1600, "control.witness": "auto"}).save("s.toml")
    deploy("s.toml", "--realtime", hosts=lab.hosts)
    finish(lab.start(processes))
    result = summary("record")
    assert result["realtime"]["round_trip"]["median"] > 0.12 and result["final_norm"] < 1e-3


FAULTS = [(fault, role) for fault in ("cut", "kill", "freeze") for role in NODES]
QUICK = [("cut", "controller")]


@pytest.mark.parametrize(
    ("fault", "victim"),
    [pytest.param(*case, marks=[] if case in QUICK else pytest.mark.slow) for case in FAULTS],
)
@pytest.mark.long
def test_when_a_peer_is_gone_for_good_the_others_end_and_name_it(lab, processes, fault, victim):
    deploy("reactor", *sets({"steps": 10**8, "network.timeout": 3}), hosts=lab.hosts)
    nodes = lab.start(processes)
    wait_for_steps("record")
    if fault == "cut":
        lab.plug(victim, "down")
    else:
        nodes[victim].send_signal(signal.SIGKILL if fault == "kill" else signal.SIGSTOP)
    for role in set(NODES) - {victim}:
        status, output = nodes[role].finish()
        assert status == 1 and f"nothing from the {victim}" in output
    if fault != "cut":
        nodes[victim].kill()
    nodes[victim].finish()
    if victim == "plant" and fault != "cut":
        cli("recover", "record")
    record = jamloop.load_record("record")
    assert len(record.trace.x) == summary("record")["steps"] > 0
    assert record.summary["status"] == "failed"
