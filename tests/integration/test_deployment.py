import signal
import socket
from pathlib import Path

import pytest

from jamloop.protocol.messages import NODES
from support.commands import (
    cli,
    deploy,
    free_addresses,
    refusal,
    sets,
    summary,
    trace_bytes,
    wait_for_steps,
)

SHORT = sets({"steps": 1000})


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.long
def test_nodes_start_in_any_order_and_a_bundle_runs_again(processes):
    hosts = free_addresses("localhost")
    deploy("reactor", *SHORT, "--bind", f"jammer=127.0.0.1:{hosts['jammer'][10:]}", hosts=hosts)
    cli("run", *SHORT, "--in-process", "--no-plot", "--out", "local")
    for out, order in (("first", NODES), ("second", NODES[::-1])):
        early = processes.node(order[0], out=out)
        assert f"the {order[1]} at {hosts[order[1]]}" in early.stdout.readline()
        nodes = [early, *(processes.node(role, out=out) for role in order[1:])]
        assert [node.finish()[0] for node in nodes] == [0] * 4
        for name in ("trace.csv", "scenario.toml", "attack.csv"):
            assert Path(out, name).read_bytes() == Path("local", name).read_bytes()
        assert summary(out) | {"steps_per_second": 0} == summary("local") | {"steps_per_second": 0}


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_ipv6(processes):
    deploy("reactor", *SHORT, hosts=free_addresses("[::1]"))
    nodes = [processes.node(role) for role in NODES]
    assert [node.finish()[0] for node in nodes] == [0] * 4
    assert len(trace_bytes("record").splitlines()) == 1001


def test_a_node_gives_up_and_says_on_whom():
    hosts = deploy("reactor", "--set", "network.wait=0.5")
    message = cli("node", "lab/plant", "--out", "record", status=1).stderr
    assert f"gave up waiting for the controller at {hosts['controller']}" in message
    assert not Path("record").exists()


def test_a_port_in_use_is_named():
    port = int(deploy("reactor")["trigger"].split(":")[1])
    with socket.create_server(("127.0.0.1", port)):
        assert f"cannot listen on 127.0.0.1:{port}" in cli("node", "lab/trigger", status=1).stderr


def test_bundles_from_different_deployments_refuse_each_other(processes):
    deploy("reactor", out="other", hosts=deploy("reactor"))
    for node in (processes.node("plant"), processes.node("jammer", lab="other")):
        status, output = node.finish()
        assert status == 1 and "different deployment" in output.partition("error:")[2]


def test_protocol_versions_refuse_each_other(processes):
    deploy("reactor")
    future = (
        "import jamloop.launch.bundle as bundle, jamloop.cli.main as cli;"
        "bundle.VERSION += 1; cli.main(['node', 'lab/trigger'])"
    )
    for node in (processes.node("jammer"), processes.python("-c", future)):
        status, output = node.finish()
        assert status == 1 and "protocol version" in output


def test_an_edited_bundle_is_noticed(processes):
    deploy("reactor")
    path = Path("lab/trigger/node.json")
    path.write_text(path.read_text().replace("0.0343", "0.0344"))
    for node in (processes.node("controller"), processes.node("trigger")):
        status, output = node.finish()
        assert status == 1 and "different experiments" in output
    path.write_text(path.read_text()[:200])
    assert "node.json: is damaged" in refusal("node", "lab/trigger")


def test_ctrl_c_at_one_node_ends_them_all(processes):
    deploy("reactor", "--set", "steps=100000000")
    nodes = {role: processes.node(role) for role in NODES}
    wait_for_steps("record")
    assert "jamming from step" in cli("attack", "inject", "lab/jammer", "--length", 1).stdout
    nodes["trigger"].send_signal(signal.SIGINT)
    for node in nodes.values():
        status, output = node.finish()
        assert status == 130 and "the trigger got Ctrl-C" in output
    assert summary("record")["attack_known_until"] == summary("record")["steps"] > 0


def test_losses_after_the_jammer_died_are_not_put_down_to_an_attack(processes):
    deploy("reactor", "--realtime", *sets({"attack.kind": "none", "network.timeout": 2}))
    nodes = {role: processes.node(role) for role in NODES}
    wait_for_steps("record")
    nodes["jammer"].kill()
    assert nodes["plant"].finish()[0] == 1
    assert summary("record")["unexplained_losses"] == summary("record")["lost"] > 0
    assert summary("record")["attack_losses"] == 0
