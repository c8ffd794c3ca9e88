"""Clients that should have no say, and peers that break the protocol."""

import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq
from msgspec import structs

import jamloop
from jamloop.attacker.inject import InjectionKey, send_order
from jamloop.launch.bundle import read_bundle, read_stored
from jamloop.protocol import messages as m
from jamloop.protocol.frames import MAX_FRAME_BYTES, pack
from jamloop.protocol.keys import make_keyrings
from jamloop.protocol.links import Links
from jamloop.protocol.sockets import dial, make_dealer
from support.commands import PATIENCE, cli, deploy, summary, trace_bytes, wait_for_steps

MISCHIEF = [
    m.Hello(2),
    m.Inject(None, None),
    m.Stop("failed"),
    m.Index(0, -1, 0, b"\1"),
    m.Silence(0),
]


def test_no_key_a_wrong_key_or_another_roles_key_changes_nothing(processes):
    deploy("reactor", "--set", "steps=100000000")
    bundles = {role: read_bundle(Path("lab", role)) for role in m.NODES}
    nodes = {role: processes.node(role) for role in m.NODES}
    wait_for_steps("record")
    stranger, stolen = make_keyrings()[m.OPERATOR], bundles["trigger"].keys
    with zmq.Context() as context, ExitStack() as sockets:
        for role, bundle in bundles.items():
            wrong = structs.replace(stranger, public=stranger.public | {role: stolen.public[role]})
            for client in (
                context.socket(zmq.DEALER),
                make_dealer(context, m.OPERATOR, role, wrong),
                make_dealer(context, m.TRIGGER, role, stolen),
            ):
                sockets.callback(client.close, 0)
                dial(client, bundle.addresses[role])
                client.sndtimeo = 0
                for frame in [*map(pack, MISCHIEF), b"\xc1"]:
                    if client.poll(0, zmq.POLLOUT):
                        client.send(frame)
        holder = read_stored(Path("lab/jammer/inject.json"), InjectionKey)
        with pytest.raises(jamloop.RunError, match="no running jammer"):
            send_order(structs.replace(holder, keys=stolen), m.Inject(None, None), 1)
        assert send_order(holder, m.Release(), PATIENCE) > 0
        wait_for_steps("record")
    nodes["plant"].send_signal(signal.SIGINT)
    assert [node.finish()[0] for node in nodes.values()] == [130] * 4
    steps = summary("record")["steps"]
    cli("run", "--set", f"steps={steps}", "--in-process", "--no-plot", "--out", "calm")
    assert trace_bytes("record") == trace_bytes("calm")


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([b"\xc1"], "a malformed frame"),
        ([bytes(MAX_FRAME_BYTES + 1)], "the limit is"),
        ([b"a", b"b"], "several frames"),
        ([pack(m.Tick(0), 1)], "may not send"),
        ([pack(m.Index(0, -1, 0, b"\xff\xff"), 1)], "names no cell"),
    ],
    ids=["malformed", "oversized", "multipart", "misrouted", "out-of-range"],
)
def test_a_bad_frame_from_a_keyed_peer_is_a_protocol_error(processes, frames, words):
    """The test plays the trigger's three peers, with their own keys."""
    deploy("reactor")
    trigger = processes.node("trigger")
    with ExitStack() as stack:
        peers = {}
        for role in ("plant", "controller", "jammer"):
            bundle = read_bundle(Path("lab", role))
            links = peers[role] = Links(role, bundle.keys, bundle.hello(), 20)
            stack.callback(links.close)
            links.listen(bundle.bind)
            links.add_peer("trigger", bundle.addresses["trigger"])
            links.dial()

        def told_to_plant(kind):
            while True:
                for role, links in peers.items():
                    links.beat()
                    arrived = links.receive(0.01)
                    if role == "plant" and arrived and isinstance(arrived[1], kind):
                        return arrived[1]

        told_to_plant(m.Ready)
        peers["jammer"]._peers["trigger"].outbox.send_multipart(frames)
        status, output = trigger.finish()
        assert status == 1 and "error: the jammer sent the trigger" in output and words in output
        assert words in told_to_plant(m.Stop).reason
