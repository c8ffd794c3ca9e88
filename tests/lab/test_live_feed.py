"""What the live page is told, with no browser."""

import io
from pathlib import Path

import numpy as np
import pytest

from jamloop.attacker.jammer import Jammer
from jamloop.attacker.log import ACK, INJECTED
from jamloop.base.json_text import to_json
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.live.feed import Feed
from jamloop.lab.results.summarize import summarize_spool
from jamloop.launch.config import build_node
from jamloop.launch.spool import Spool
from jamloop.nodes.drivers.in_memory import run_in_memory
from jamloop.nodes.journal import SAMPLED, UNMEASURED, Batch
from jamloop.protocol.messages import Inject, Stop
from support.scenarios import reactor


def test_letting_go_ends_no_other_jamming():
    experiment = prepare(reactor().with_attack({}))
    log = io.BytesIO()
    jammer = Jammer(experiment.timing, experiment.attack, 0, True, experiment.grid, log)
    for order in (Inject(None, 5, "ack"), Inject(None, 9, name="a"), Inject(None, 0, name="a")):
        jammer.receive(order, 0.0)
    jammer.finish(Stop("completed", steps=10))
    assert list(log.getvalue()) == [ACK | INJECTED] * 5 + [0] * 5


@pytest.mark.parametrize("lost", [0, 10, 400])
def test_the_verdict_so_far_agrees_with_the_records(lost):
    scenario = reactor().with_attack({"intervals": [[100, 100 + lost]]} if lost else {})
    experiment = prepare(scenario.set({"steps": 2000}))
    with Spool.create(Path(), experiment.header()) as spool:
        configs = experiment.run_config().configs
        ending = run_in_memory(
            {role: build_node(config, spool) for role, config in configs.items()}
        )
        feed = Feed(experiment, spool.folder)
        feed.catch_up()
        record, _ = summarize_spool(spool, ending)
    assert feed.state().duty == record.losses.duty
    assert feed.state().verdict.startswith("So far, certified") == record.certified == (lost < 400)
    assert record.verdict in feed.state().verdict or lost == 400


@pytest.mark.long
def test_the_feed_keeps_a_window_and_no_more():
    """An hour's worth of steps at 5 ms."""
    experiment = prepare(reactor().set({"network.realtime": True, "steps": 720_000}))
    batch = Batch(numbers=[1.0] * 13 * 1000, flags=[UNMEASURED | SAMPLED] + [0] * 999)
    Path("journal").write_bytes((to_json(batch) + b"\n") * 720 + b'{"half a line')
    feed = Feed(experiment, Path())
    for _ in range(20):
        feed.catch_up()
    points = feed.points_since(0)
    assert len(points) == 1000 and points[-1]["time"] == pytest.approx(3600, abs=0.03)
    assert (feed.state().steps, feed.state().duty) == (720_000, 0.001)


def test_a_link_stays_jammed_on_the_page_while_the_jammers_log_lags():
    experiment = prepare(reactor().set({"network.realtime": True}))
    five_steps = to_json(Batch([0.0] * 13 * 5, [0] * 5)) + b"\n"
    Path("journal").write_bytes(4 * five_steps)
    for log, jammed in (([0, 0, ACK], ["ack"]), ([ACK, 0, 0], [])):
        Path("log").write_bytes(bytes(log))
        feed = Feed(experiment, Path())
        feed.catch_up()
        assert (feed.state().steps, feed.state().jammed) == (20, jammed)


def test_the_feed_tells_of_the_first_crossing_of_a_limit():
    experiment = prepare(reactor().set({"safe": {"x1": 9, "y2": [-np.inf, 2]}}))
    steps = np.zeros((6, 13))  # x, its estimate, y, u and the bound
    steps[1, 9] = 2.0  # at the limit, which is safe
    steps[4, 9] = 2.5
    steps[5, 0] = -10
    batches = [Batch(half.ravel().tolist(), [0] * 3) for half in np.split(steps, 2)]
    Path("journal").write_bytes(b"".join(to_json(batch) + b"\n" for batch in batches))
    feed = Feed(experiment, Path())
    feed.catch_up()
    assert feed.state().crossing == "not safe: y2 was past its limit at step 4"
    assert [point["limited_x1"] for point in feed.points_since(0)] == [0, 0, 0, 0, 0, -10]
