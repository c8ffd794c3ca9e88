"""The safe rows: the known values, files that cross a limit, and proofs that no run passes."""

import json
from pathlib import Path

import numpy as np
import pytest

import jamloop
from jamloop import Scenario
from support import DATA
from support.commands import cli
from support.linear_loops import random_bursts, random_loop

CASES = DATA / "cases"
long, slow = pytest.mark.long, pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sides(answer):
    return answer["proved"], answer["breaks"]


def tank(**settings):
    """At rest under −w̄ it is at −2/3. After d losses under +w̄ it is at 4/3 − 2 · 0.9^(d + 1)."""
    plant = Scenario.from_arrays(0.9, 1, 1, dt=0.5, time="discrete").with_controller(0.05)
    return plant.set({"plant.x0": [0], "plant.disturbance": 0.1, "safe.y1": 0.8} | settings)


def crosses(scenario, **arguments):
    return jamloop.run(scenario, **arguments).summary["unsafe_from"] is not None


@long
@pytest.mark.parametrize(
    ("name", "outage", "bursts"),
    [
        ("tank", 56, (53, 54)),
        ("heater", 11, (4, 6)),
        ("reactor", 20, (15, 19)),
        ("setpoint", 6, (1, 7)),
    ],
)
def test_the_known_loops(name, outage, bursts):
    found = jamloop.margin(CASES / "safe" / f"{name}.toml")
    assert sides(found.safe["outage"]) == (outage, outage + 1)
    proved, breaks = sides(found.safe["burst"])
    assert bursts[0] <= proved < breaks <= bursts[1]
    for question in ("outage", "burst"):
        summary = jamloop.run(found.attacks[f"unsafe-{question}"]).summary
        assert summary["unsafe_from"] is not None and summary["steps"] < 2000
        assert summary["losses"]["longest_burst"] == found.safe[question]["breaks"]
    for point in found.safe["peaks"]["outage"] + found.safe["peaks"]["burst"]:
        assert point["proved"] is None or point["seen"] <= point["proved"]


def test_a_tank_meets_its_closed_form_and_its_rows_come_first():
    found = jamloop.margin(tank())
    assert 4 / 3 - 2 * 0.9**12 < 0.8 < 4 / 3 - 2 * 0.9**13
    assert sides(found.safe["outage"]) == (11, 12) and found.bears_everything
    heading, outage, *_ = (line.split() for line in str(found).splitlines())
    assert heading[:2] == ["proved", "safe"] and "proved stable" in str(found)
    assert " ".join(outage) == "one outage 11 (5.5 s) 12 (6 s) y1 passes 0.8"
    assert crosses(found.attacks["unsafe-outage"]) and "Stable is not safe" not in str(found)


def test_a_limit_that_is_crossed_with_no_loss_is_said_first():
    found = jamloop.margin(tank(**{"safe.y1": [-0.6, 5]}))
    assert str(found).startswith("A limit is crossed even with no loss: y1 falls below -0.6.")
    assert sides(found.safe["outage"]) == sides(found.safe["burst"]) == (None, 0)
    assert crosses(found.attacks["unsafe-outage"])


@long
def test_a_limit_beyond_all_that_an_outage_can_reach_is_safe_in_any():
    assert sides(jamloop.margin(tank(**{"safe.y1": 1.34})).safe["outage"]) == (10**8, None)
    assert 4 / 3 - 2 * 0.9**60 < 1.33 < 4 / 3 - 2 * 0.9**61
    assert sides(jamloop.margin(tank(**{"safe.y1": 1.33})).safe["outage"]) == (59, 60)


def test_an_input_cannot_pass_a_limit_at_which_the_actuator_cuts_it_off():
    found = jamloop.margin(tank(**{"safe": {"u1": 0.01}, "plant.input_limit": 0.01}))
    assert (
        sides(found.safe["outage"]) == (10**8, None) and "actuator" in found.safe["burst"]["method"]
    )


@long
def test_gaussian_noise_counts_as_four_deviations():
    found = jamloop.margin(tank(**{"plant.disturbance": None, "plant.disturbance_std": 0.025}))
    assert sides(found.safe["outage"]) == (11, 12) and "4 deviations" in str(found)


@long
def test_a_schedule_beyond_its_bound_is_covered():
    load = {"plant.disturbance": None, "plant.disturbance_schedule": [[5, 0.1]]}
    found = jamloop.margin(tank(**load))
    assert sides(found.safe["outage"]) == (11, 12) and "widen the bounds" in str(found)


@long
def test_a_proof_ends_where_an_input_may_saturate_and_a_break_is_run_with_the_limit():
    free = jamloop.margin(CASES / "safe" / "heater.toml")
    found = jamloop.margin(
        Scenario.load(CASES / "safe" / "heater.toml").set({"plant.input_limit": 1.3})
    )
    assert 0 < found.safe["outage"]["proved"] < free.safe["outage"]["proved"]
    assert "An input may reach its limit" in str(found)
    attack = found.attacks["unsafe-outage"]
    assert attack.tables["plant"]["input_limit"] == 1.3 and crosses(attack)


@long
def test_more_deliveries_between_bursts_come_nearer_to_one_outage():
    found = jamloop.margin(CASES / "safe" / "heater.toml", deliveries=60)
    assert 8 <= found.safe["burst"]["proved"] < found.safe["burst"]["breaks"] <= 12
    assert found.burst["proved"] > 10 and "with 60 deliveries between" in str(found)
    assert min(np.ravel(found.attacks["burst"].tables["attack"]["deliveries"])) >= 60


@long
def test_very_many_deliveries_between_bursts_are_one_outage():
    found = jamloop.margin(tank(), deliveries=10_000)
    assert sides(found.safe["burst"])[1] == 12 and found.safe["burst"]["proved"] >= 10


@long
def test_a_loop_with_dead_time_gets_both_rows():
    keys = {"plant.x0": [0, 0], "plant.disturbance": 0.01, "safe.y1": 1.2}
    found = jamloop.margin(Scenario.load(CASES / "loops" / "dead_time.toml").set(keys))
    assert found.burst["proved"] >= 50 and found.safe["burst"]["proved"] >= 1
    assert found.safe["outage"]["breaks"] - found.safe["outage"]["proved"] == 1


@long
def test_another_scheme_is_proved_by_its_certificate_and_broken_by_runs():
    plant = Scenario.from_arrays(1.1, 1, 1, dt=1, time="discrete")
    keys = {"control.scheme": "ellipsoid", "control.tau_max": 1, "plant.disturbance": 0.01}
    found = jamloop.margin(plant.set(keys | {"safe.x1": 300}))
    for question in ("outage", "burst"):
        assert 0 < found.safe[question]["proved"] < found.safe[question]["breaks"]
        assert "certificate" in found.safe[question]["method"]
        assert crosses(found.attacks[f"unsafe-{question}"])


@long
def test_the_commands_files_cross_a_limit_on_four_processes():
    answers = json.loads(cli("margin", "tank", "--json", "--out", "found").stdout)
    assert answers["safe"]["outage"]["breaks"] - answers["safe"]["outage"]["proved"] == 1
    assert Path("found/safe.png").stat().st_size > 10_000
    for name in ("found/unsafe-outage.toml", "found/unsafe-burst.toml"):
        assert len(Path(name).read_text().splitlines()) < 100
        assert crosses(name, processes=True)


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=long if s < 6 else slow) for s in range(60)]
)
def test_no_run_inside_a_proved_row_crosses_a_limit(seed):
    """The runs take the disturbance of the worst case that was found, and other extreme ones."""
    rng = np.random.default_rng(seed)
    scenario = random_loop(seed, steps=300, **{"plant.randomness": "extreme"})
    calm = jamloop.run(scenario.set({"attack.kind": "none"})).trace
    column = ["y1", "x2", "u1"][seed % 3]
    peak = np.abs(getattr(calm, column[0])[:, int(column[1]) - 1]).max()
    scenario = scenario.set({f"safe.{column}": 3 * peak + 0.3})
    found = jamloop.margin(scenario)
    direction = scenario.tables.get("attack", {}).get("direction", "index")
    pushed = [scenario]
    for name in ("unsafe-outage", "unsafe-burst"):
        if name in found.attacks:
            assert crosses(found.attacks[name])
            pushed.append(found.attacks[name])

    outage, burst = (min(found.safe[name]["proved"] or 0, 200) for name in ("outage", "burst"))
    diverges_with_no_loss = found.burst["breaks"] == 0
    assert outage or found.safe["outage"]["breaks"] in (0, 1) or diverges_with_no_loss
    if diverges_with_no_loss:
        assert found.safe["outage"]["proved"] is None
    elif found.safe["outage"]["breaks"]:
        assert found.safe["outage"]["breaks"] == found.safe["outage"]["proved"] + 1
    for each in pushed if outage else ():
        own = each.tables.get("attack", {})
        start = own.get("start", 0) if own.get("once") else int(rng.integers(30))
        for shift in (0, 1):
            attack = {"kind": "bursts", "bursts": [outage], "once": True, "start": start + shift}
            assert not crosses(each.with_attack(attack | {"direction": direction}))
        lost = random_bursts(rng, burst, 1, 200)
        bursts = [len(run) for run in "".join("01"[each] for each in lost).split("0")]
        assert not crosses(
            each.with_attack({"kind": "bursts", "bursts": bursts, "direction": direction})
        )
