"""Whether a run stayed within its table [safe]: in its summary, in sweeps and in comparisons."""

import csv
import json
import math
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.running.one_loop.run import OneLoop
from support import DATA
from support.commands import cli, summary
from support.scenarios import bernoulli, reactor

FIELDS = ("safe", "unsafe_from", "unsafe_steps", "limits", "safety")


def filling_tank(safe, **settings):
    """x⁺ = 0.9 x + u + 0.1, with every sample lost, so that x = 1 − 0.9ᵏ and u = 0."""
    plant = jamloop.Scenario.from_arrays(0.9, 1, 1, dt=1, time="discrete")
    keys = {
        "steps": 30,
        "plant.x0": [0.0],
        "plant.disturbance_schedule": [[0, 0.1]],
        "control": {"scheme": "linear", "controller": {"D": [[0.5]]}},
        "safe": safe,
    }
    return plant.set(keys | settings).with_attack(bernoulli(1))


def safety_of(summary):
    return {name: summary[name] for name in FIELDS}


def test_the_first_unsafe_step_and_the_peak_are_those_of_the_closed_form():
    found = jamloop.run(filling_tank({"u1": 1, "y1": 0.8})).summary
    first = math.ceil(math.log(0.2) / math.log(0.9))
    assert (found["safe"], found["unsafe_from"], found["unsafe_steps"]) == (
        False,
        first,
        30 - first,
    )
    assert found["limits"][1]["peak"] == pytest.approx(1 - 0.9**29)
    assert found["safety"] == "not safe: y1 left ±0.8 at step 16, and peaked at 0.9529 at step 29"


@pytest.mark.parametrize(
    ("limits", "safe", "peak_step"),
    [
        ([0, 2], True, 0),  # at a limit is inside
        ([-math.inf, 0.96], True, 29),
        ([0.5, math.inf], False, 0),
        (1e100, True, 29),
    ],
)
def test_the_peak_is_on_the_side_of_the_nearer_limit(limits, safe, peak_step):
    found = jamloop.run(filling_tank({"x1": limits})).summary
    assert (found["safe"], found["limits"][0]["peak_step"]) == (safe, peak_step)


def test_a_peak_is_never_rounded_across_its_limit():
    inside = jamloop.run(filling_tank({"y1": 0.952899})).summary  # the peak is 0.9528987…
    assert inside["safe"] and "at 0.9528 " in inside["safety"]
    outside = jamloop.run(filling_tank({"y1": 0.93538}, steps=27)).summary  # and here 0.9353891…
    assert not outside["safe"] and "at 0.9354 " in outside["safety"]


def test_with_no_table_and_in_an_old_record_safety_is_null():
    found = jamloop.run(filling_tank({})).summary
    assert [found[name] for name in FIELDS] == [None, None, None, [], ""]
    assert jamloop.load_record(DATA / "format-1" / "record").summary.get("safe") is None


def test_a_run_that_diverges_is_not_safe_though_it_crossed_no_limit():
    unstable = {"plant.A": [[10.0]], "control.controller": {"D": [[9.9]]}}
    found = jamloop.run(filling_tank({"u1": 1}, **unstable)).summary
    assert (found["status"], found["safe"], found["unsafe_from"]) == ("diverged", False, None)
    assert "diverged" in found["safety"]


class Hardware:
    def __init__(self, dt, x0):
        pass

    def measure(self):
        return [0.25]

    def apply(self, u):
        pass


def test_a_column_that_is_unknown_is_not_safe():
    hardware = {"plant.model": f"{__name__}:Hardware", "plant.disturbance_schedule": None}
    assert jamloop.run(filling_tank({"y1": 1}, **hardware)).summary["safe"]
    found = jamloop.run(filling_tank({"y1": 1, "x1": 1}, **hardware)).summary
    assert (found["safe"], found["unsafe_from"], found["limits"][1]["peak"]) == (False, None, None)
    assert found["safety"] == "not shown to be safe: x1 is unknown at 30 steps"
    assert jamloop.run(filling_tank({"xhat1": 1})).summary["safe"] is False  # it has no estimate


def test_every_input_period_of_a_step_counts():
    scenario = reactor("deadbeat").set({"steps": 20})
    trace = jamloop.run(scenario).trace
    model = prepare(scenario).plant.model
    between = trace.x @ model.A.T + trace.u[:, :2] @ model.B.T
    x = np.stack([trace.x, between], axis=1)
    by_period = {"x": x, "y": x @ model.C.T, "u": trace.u.reshape(20, 2, 2)}
    for name, values in by_period.items():
        sizes = np.abs(values[:, :, 1])
        limit = float(np.median(sizes))
        found = jamloop.run(scenario.set({f"safe.{name}2": limit})).summary
        assert found["unsafe_steps"] == (sizes > limit).any(axis=1).sum()
        assert found["unsafe_steps"] > (sizes[:, 0] > limit).sum() or name == "u"
        assert abs(found["limits"][0]["peak"]) == pytest.approx(sizes.max())
    second_period = jamloop.run(scenario.set({"safe.u1_2": 1e9})).summary["limits"][0]
    assert abs(second_period["peak"]) == np.abs(trace.u[:, 2]).max()


def noisy_tank():
    keys = {"steps": 1300, "plant.disturbance": 0.08, "plant.disturbance_schedule": [[600, 0.1]]}
    return filling_tank({"y1": [-math.inf, 0.62], "u1": 1}, **keys).with_attack(bernoulli(0.75))


@pytest.mark.long
def test_safety_is_the_same_wherever_the_run_is_made():
    """Their batches end at different steps."""
    scenario = noisy_tank()
    record = jamloop.run(scenario, out="processes", processes=True)
    expected = safety_of(record.summary)
    is_unsafe = (record.trace.y[:, 0] > 0.62) | (np.abs(record.trace.u[:, 0]) > 1)
    assert expected["unsafe_from"] == is_unsafe.argmax() > 0
    assert is_unsafe[1024:].any()
    assert expected["unsafe_steps"] == is_unsafe.sum()
    assert record.scenario.tables["safe"] == {"y1": [-math.inf, 0.62], "u1": 1}

    experiment = prepare(scenario)
    in_a_sweep = OneLoop(experiment, as_machine_code=False).summary(experiment.plant.setup)
    assert safety_of(in_a_sweep.as_dict()) == expected

    killed = patch("jamloop.lab.running.local.assemble", side_effect=SystemExit)
    with killed, pytest.raises(SystemExit):
        jamloop.run(scenario, out="killed")
    cli("recover", "killed")
    assert safety_of(summary("killed")) == expected


def test_a_sweep_and_a_comparison_give_the_share_that_stayed_safe():
    scenario = noisy_tank().set({"steps": 40, "plant.disturbance_schedule": [[0, 0.1]]})
    scenario = scenario.set({"safe.y1": [-math.inf, 0.5]})
    flags = [jamloop.run(scenario.set({"seed": seed})).summary["safe"] for seed in range(6)]
    assert 0 < sum(flags) < 6
    result = jamloop.sweep(scenario, {}, seeds=6, workers=1)
    assert [row["safe"] for row in result.rows] == flags and result.safe_share == sum(flags) / 6
    assert jamloop.sweep(filling_tank({}), {}, workers=1).safe_share is None

    scenario.save("tank.toml")
    arguments = ("tank.toml", "--scheme", "linear", "--seeds", 6, "--in-process", "--out", "out")
    with patch("jamloop.lab.figures.style.save"):
        assert f"linear  {sum(flags)} of 6" in cli("compare", *arguments).stdout
    (row,) = csv.DictReader(Path("out/comparison.csv").read_text().splitlines())
    assert json.loads(row["safe_share"]) == pytest.approx(sum(flags) / 6)
