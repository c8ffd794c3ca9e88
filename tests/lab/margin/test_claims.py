"""Each of these was once answered wrongly. And no run inside a proved row may diverge."""

import math
from pathlib import Path

import numpy as np
import pytest

import jamloop
from jamloop import Scenario
from jamloop.base.rounding import percent_down
from jamloop.lab.margin.loop.subject import Subject
from support import DATA
from support.commands import cli, refusal
from support.linear_loops import random_loop

CLAIMS = DATA / "cases" / "claims"
long, slow = pytest.mark.long, pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def row(margin, label):
    """The cells after this label, in the printed table."""
    line = next(line for line in str(margin).splitlines() if line.startswith(label))
    return [cell.strip() for cell in line[len(label) :].split("  ") if cell.strip()]


def test_a_probability_is_rounded_outwards():
    found = jamloop.margin(CLAIMS / "rounded_up.toml")
    assert 44.19 < 100 * 0.99 / 2.24 < 44.20
    assert row(found, "independent losses")[:2] == ["44.19 %", "44.20 %"]


@long
def test_jammed_inputs_are_answered_for_with_the_actuators_fallback():
    found = jamloop.margin(CLAIMS / "jammed_inputs.toml")
    assert found.burst["breaks"] == 4 and found.channel == "input"
    assert found.probability["breaks"] == pytest.approx(0.7323, abs=1e-4)
    assert "The inputs are jammed" in str(found) and "applies zero" in str(found)
    assert jamloop.run(found.attacks["burst"]).summary["status"] == "diverged"


def test_jammed_acks_lose_no_sample():
    found = jamloop.margin(Scenario.load("reactor-pi").set({"attack.direction": "ack"}))
    assert found.bears_everything and "Only the ACKs" in str(found)
    always = {"kind": "intervals", "intervals": [[0, 300]], "direction": "ack"}
    record = jamloop.run(Scenario.load("reactor-pi").with_attack(always).set({"steps": 300}))
    assert record.summary["lost"] == 0


def test_the_direction_may_come_from_a_schedule_file():
    Path("log.csv").write_text("start,end,direction\n10,30,input\n")
    subject = Subject.of(Scenario.load("reactor-pi").with_attack("log.csv"))
    assert subject.jammed.direction == "input" and subject.channel.horizon == 0


def test_a_folder_that_cannot_be_made_is_refused_before_the_work():
    Path("file").touch()
    said = cli("margin", "reactor-pi", "--out", "file/found", status=2).stderr
    assert "cannot make" in said and "so far" not in said


def test_an_unknown_direction_is_refused():
    assert "direction" in refusal("margin", "reactor-pi", "--set", "attack.direction=inputs")


@long
def test_a_loop_that_needs_a_delay_gets_its_range_of_deadlines():
    found = jamloop.margin(CLAIMS / "needs_delay.toml")
    assert row(found, "deadline, in steps")[:2] == ["1 to 9", "10"]


def test_a_state_that_nothing_excites_is_named_and_gets_no_file():
    found = jamloop.margin(CLAIMS / "hidden_mode.toml")
    assert found.burst["proved"] is None and not found.attacks
    assert "nothing excites" in str(found)


@long
def test_the_papers_scheme_bears_any_burst_on_a_stable_plant_but_not_every_loss_of_a_walk():
    assert row(jamloop.margin(CLAIMS / "stable.toml"), "lost samples in a row")[0] == "any"
    walk = jamloop.margin(CLAIMS / "integrator.toml")
    assert row(walk, "independent losses")[0] == "99.99 %" and not walk.bears_everything


@long
def test_our_own_least_share_is_no_break_of_the_kalman_filter():
    assert jamloop.margin(CLAIMS / "lqg_regularised.toml").burst["breaks"] is None


@long
def test_a_certificates_share_comes_with_its_burst_and_the_search_reaches_beyond():
    found = jamloop.margin(CLAIMS / "long_bursts.toml")
    duty = found.duty
    assert duty["longest_burst"] < 800 and duty["proved"] < duty["breaks"] < 0.93
    assert row(found, "share of lost steps")[2].endswith(f"up to {duty['longest_burst']}")
    assert found.probability["longest_burst"] == duty["longest_burst"]
    assert "rounding" in duty["method"]
    assert jamloop.run(found.attacks["duty"]).summary["status"] == "diverged"
    assert percent_down(duty["proved"]) in cli("design", CLAIMS / "long_bursts.toml").stdout


def scalar_scheme(scheme, seed):
    rng = np.random.default_rng(seed)
    plant = Scenario.from_arrays(1.02 + 0.1 * rng.random(), 1, 1, dt=1, time="discrete")
    keys = {"control.scheme": scheme, "plant.noise": 1e-3 * (seed % 2)}
    if scheme in ("ellipsoid", "robust"):
        keys |= {"control.deadline": [None, 2, None][seed % 3], "control.tau_max": 2}
    if scheme == "robust":
        keys["plant.uncertainty"] = 0.01
    if seed % 4 >= 2:
        keys |= {"attack.direction": "input", "control.horizon": 6}
    return plant.set(keys)


def attacks_inside(found, loop_period, rng):
    """At the edge of each proved row: evenly, in trains, and after a long quiet start."""
    burst = min(found.burst["proved"] or 0, 60)
    if burst:
        yield {"bursts": [burst], "deliveries": found.deliveries}
        mixed = rng.integers(1, burst + 1, 3).tolist()
        yield {"bursts": [burst, *mixed], "deliveries": found.deliveries + 1, "start": 300}
    share, longest = found.duty["proved"], found.duty["longest_burst"]
    if share and share < 1:
        for length, repeat, start in ((longest or 40, 1, 2000), (min(longest or 9, 9), 4, 0)):
            quiet = math.ceil(repeat * length * (1 - share) / share / loop_period) + 1
            bursts = {"bursts": [length, 0], "deliveries": [1, quiet], "repeat": [repeat, 1]}
            yield bursts | {"start": start}


def peaks_by_round(scenario, attack, rounds):
    """The highest ‖x‖ in the first half of the rounds, and in the second; None if it is stopped."""
    lengths = np.add(attack["bursts"], attack["deliveries"]) * attack.get("repeat", 1)
    steps = 2 * (attack.get("start", 0) + max(rounds * int(lengths.sum()), 600))
    direction = scenario.tables.get("attack", {}).get("direction", "index")
    attacked = scenario.with_attack({"kind": "bursts", "direction": direction} | attack)
    record = jamloop.run(attacked.set({"steps": min(steps, 200_000)}))
    if record.summary["status"] != "completed":
        return None
    # The quiet start counts samples, so it may fill more than half of the steps.
    middle = (np.argmax(record.trace.jammed) + len(record.trace.x)) // 2
    return [np.abs(half).max() for half in np.split(record.trace.x, [middle])]


def hold_to_runs(scenario, seed):
    rng = np.random.default_rng(seed)
    found = jamloop.margin(scenario, deliveries=1 + 2 * (seed % 5 == 4))
    for attack in found.attacks.values():
        assert jamloop.sweep(attack, {}, workers=1).rows[0]["status"] == "diverged"
    keys = scenario.tables["control"]
    if scenario.tables["plant"].get("uncertainty"):
        scenario = scenario.set(
            {"plant.mismatch": scenario.tables["plant"]["uncertainty"], "seed": seed}
        )
    per_loss = keys.get("deadline") or 1
    period = max(keys.get("period", 1), per_loss) / per_loss
    tried = 0
    for attack in attacks_inside(found, period, rng):
        peaks = peaks_by_round(scenario, attack, rounds=8)
        assert peaks is not None and peaks[1] <= 30 * peaks[0], attack
        tried += 1
    assert tried or not found.burst["proved"]
    return found


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=long if s < 8 else slow) for s in range(80)]
)
def test_a_linear_loops_rows_hold_in_runs(seed):
    scenario = random_loop(seed, **({"plant.uncertainty": 0.01} if seed % 7 == 5 else {}))
    found = hold_to_runs(scenario, seed)
    assert found.burst["proved"] is not None or found.burst["breaks"] == 0


@pytest.mark.parametrize(
    ("scheme", "seed"),
    [
        pytest.param(scheme, seed, marks=long if seed == number % 4 else slow)
        for number, scheme in enumerate(
            ["standard", "deadbeat", "ellipsoid", "robust", "periodic", "lqg", "hold", "event"]
        )
        for seed in range(8)
    ],
)
def test_each_other_schemes_rows_hold_in_runs(scheme, seed):
    found = hold_to_runs(scalar_scheme(scheme, seed), seed)
    assert found.probability["breaks"] is not None
