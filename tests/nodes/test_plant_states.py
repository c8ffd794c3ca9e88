"""The plant node makes the moves of its tables, and no others."""

from random import Random

import pytest

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.nodes import plant_states as states
from jamloop.protocol.errors import ProtocolError
from jamloop.protocol.messages import Ack, Inputs, Silence, Stop
from support.loops import Loop
from support.scenarios import bernoulli, reactor

TABLES = states.PHASES | states.EXCHANGE
PERIOD = 0.005


def unreliable(seed, realtime):
    rng = Random(seed)

    def faults(sender, receiver, message):
        if not realtime:  # links lose nothing, but frames on two of them may pass each other
            return [rng.random()]
        return [rng.choice([0.0, 0.0, 0.1, 1.5]) * PERIOD for _ in range(rng.choice([0, 1, 1, 1]))]

    return faults


def test_every_move_in_the_tables_is_made_by_some_run(monkeypatch):
    made, move = set(), states.Machine.move

    def noted(machine, event):
        made.add((machine.state, event))
        move(machine, event)

    monkeypatch.setattr(states.Machine, "move", noted)
    parts = [bernoulli(0.3) | {"direction": way} for way in ("input", "index", "ack")]
    realtime = {"network.realtime": True}
    scenarios = [
        reactor(),
        reactor("deadbeat").set({"control.acks": False, "control.levels": 100}),
        reactor().set(realtime),
        jamloop.Scenario.load("reactor-pi").set(realtime | {"control.deadline": 3}),
    ]
    for scenario in scenarios:
        experiment = prepare(scenario.with_attack({"parts": parts}).set({"steps": 20}))
        for seed in range(20):
            faults = unreliable(seed, experiment.timing.network.realtime)
            assert Loop(experiment, seed).run(faults).ending.status == "completed"
        Loop(experiment).run(lambda *_: [0.0])  # an answer may come before the plant is woken
    listed = {(state, event) for state, moves in TABLES.items() for event in moves}
    assert {(state, event) for state, event in listed - made if event != states.STOP} == set()


def test_a_run_fails_without_a_move_that_it_needs(monkeypatch):
    monkeypatch.delitem(states.PHASES[states.BETWEEN_STEPS], states.SKIP_SAMPLE)
    ending = Loop(prepare(reactor())).run().ending
    assert ending.status == "failed" and "'between steps' has no move" in ending.reason


def test_a_run_can_stop_in_any_phase():
    for phase, moves in states.PHASES.items():
        assert phase == states.STOPPED or moves[states.STOP] == states.STOPPED
    plant = Loop(prepare(reactor())).nodes["plant"]
    plant.finish(Stop("interrupted"))
    assert plant.ending == Stop("interrupted", "", 0)


@pytest.mark.parametrize("answer", [Ack(0, b"1"), Inputs(0, [0.0, 0.0], -1, 0)])
def test_in_lockstep_a_repeated_answer_breaks_the_protocol(answer):
    plant = Loop(prepare(reactor())).nodes["plant"]
    plant.start(0.0)
    plant.wake(0.0)
    plant.receive(answer, 0.0)
    with pytest.raises(ProtocolError, match="step 0 awaits no such message"):
        plant.receive(answer, 0.0)
    plant.receive(Silence(0), 0.0)
    assert plant.step == 1
