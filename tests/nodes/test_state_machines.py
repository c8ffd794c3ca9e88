import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.protocol import messages as m
from jamloop.protocol.errors import ProtocolError
from support import SCHEMES
from support.loops import Loop
from support.scenarios import bernoulli, reactor

STEPS = st.integers(0, 4) | st.just(m.MAX_STEPS)
SAMPLES = STEPS | st.just(-1)
INDICES = st.builds(m.Index, STEPS, SAMPLES, STEPS, st.binary(min_size=1, max_size=3))
INPUTS = st.lists(st.sampled_from([0.0, 1.0, math.nan, math.inf]), max_size=4)
MESSAGES = st.one_of(
    INDICES,
    st.builds(m.Ack, STEPS, st.binary(min_size=1, max_size=3)),
    st.builds(m.Silence, STEPS),
    st.builds(m.Tick, STEPS),
    st.builds(m.NextSample, STEPS, STEPS),
    st.builds(m.Inputs, STEPS, INPUTS, st.none() | SAMPLES, st.none() | STEPS),
)


@pytest.mark.parametrize("direction", ["index", "all"])
@pytest.mark.parametrize("realtime", [False, True])
@pytest.mark.parametrize("role", m.NODES)
def test_a_node_answers_any_well_formed_message_or_names_the_breach(role, realtime, direction):
    experiment = prepare(
        reactor().set({"network.realtime": realtime, "attack.direction": direction})
    )

    @settings(max_examples=40)
    @given(st.lists(MESSAGES, min_size=4, max_size=20))
    def feed(messages):
        node = Loop(experiment).nodes[role]
        node.start(0.0)
        list(node.wake(0.0))
        for message in messages:
            if any(type(message) in m.allowed(sender, role) for sender in m.NODES):
                try:
                    sends = list(node.receive(message, 0.0))
                except ProtocolError:
                    return
                assert all(type(sent) in m.allowed(role, receiver) for receiver, sent in sends)

    feed()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_run_that_diverges_stops_early_and_says_so(scheme):
    summary = jamloop.run(reactor(scheme).set({"steps": 50_000}).with_attack(bernoulli(1))).summary
    assert summary["status"] == "diverged"
    assert summary["steps"] < 5000
    assert f"at step {summary['steps']}" in summary["reason"]


@pytest.mark.filterwarnings("ignore:.*above plant.x0_bound")
def test_without_acks_an_overflow_is_not_taken_for_a_loss():
    """Both give inputs of zero, so reading the inputs alone would split the two coders."""
    scenario = reactor("deadbeat").set({"control.levels": 100, "plant.x0": [50, 0, 0, 0]})
    scenario = scenario.with_attack({"intervals": [[1, 3]]})
    with_acks, without = (jamloop.run(scenario.set({"control.acks": a})) for a in (True, False))
    trace = without.trace
    assert trace.index[0] == 0 and trace.lost[1]
    assert not trace.u[:2].any()
    assert trace.index == with_acks.trace.index
    assert (trace.x == with_acks.trace.x).all()
