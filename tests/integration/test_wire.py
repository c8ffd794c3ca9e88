"""What really crosses the links."""

from pathlib import Path

import msgpack

import jamloop
from jamloop.protocol.messages import NODES
from support import DATA, ROOT
from support.commands import cli, deploy, sets, trace_bytes

HOUSEKEEPING = {"hello", "ready", "heartbeat", "stop", "report"}


def tapped_run(processes, name, scenario, settings):
    """The trace, and the frames that reached each role."""
    deploy(scenario, *sets(settings), out=name)
    tap = ROOT / "tests" / "support" / "tapped_node.py"
    nodes = [
        processes.python(
            tap, f"{name}/{role}.tap", "node", f"{name}/{role}", "--no-plot", "--out", f"{name}/run"
        )
        for role in NODES
    ]
    assert [node.finish()[0] for node in nodes] == [0] * 4
    frames = {}
    for role in NODES:
        with Path(name, f"{role}.tap").open("rb") as file:
            numbered = (f[1:] for f in msgpack.Unpacker(file) if isinstance(f[0], int))
            frames[role] = sorted(f for f in numbered if f[0] not in HOUSEKEEPING)
    return jamloop.load_record(f"{name}/run").trace, frames


def test_the_index_is_the_only_news_of_y_and_a_jammed_one_reaches_nobody(processes):
    scenario = DATA / "reference" / "standard.toml"
    trace, frames = tapped_run(processes, "a", scenario, {})
    steps = range(len(trace.index))
    for role in ("controller", "trigger"):
        indices = {f[1]: int.from_bytes(f[4]) for f in frames[role] if f[0] == "index"}
        assert indices == {step: trace.index[step] for step in steps if trace.delivered[step]}
        silences = [frame for frame in frames[role] if frame[0] == "silence"]
        assert silences == [["silence", step] for step in steps if trace.lost[step]] != []
        assert {frame[0] for frame in frames[role]} <= {"index", "silence", "nextsample"}
    acks = [frame[1] for frame in frames["plant"] if frame[0] == "ack"]
    assert acks == [step for step in steps if trace.delivered[step]]

    # Another y with the same indices must look the same to everyone but the plant.
    other, seen = tapped_run(processes, "b", scenario, {"plant.x0": [1 - 1e-11, -1, 1, -1]})
    assert other.index == trace.index and (other.y != trace.y).any()
    assert seen == frames


def test_without_acks_the_trace_is_the_same_and_no_ack_is_sent(processes):
    scenario, even = DATA / "reference" / "deadbeat.toml", {"control.levels": 100}
    trace, frames = tapped_run(processes, "lab", scenario, even | {"control.acks": "false"})
    cli("run", scenario, *sets(even), "--in-process", "--no-plot", "--out", "acks")
    assert trace_bytes("lab/run") == trace_bytes("acks") and trace.lost.any()
    assert {frame[0] for frame in frames["jammer"]} == {"index"}
    assert {frame[0] for frame in frames["plant"]} == {"inputs"}
    assert {tuple(f[3:]) for f in frames["plant"] if f[0] == "inputs"} == {(None, None, None)}
