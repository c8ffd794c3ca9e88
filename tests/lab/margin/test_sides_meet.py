"""How near the two sides come, on small loops and large ones, and under each loss mode."""

import itertools
import json
import time
from pathlib import Path

import numpy as np
import pytest

import jamloop
from jamloop import Scenario
from jamloop.lab.margin.loop.subject import Subject
from jamloop.theory.margins.small_gain import has_small_loop_gain
from jamloop.theory.work import WorkLimit
from support import DATA
from support.commands import cli, refusal

LOOPS = DATA / "cases" / "loops"
long = pytest.mark.long
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@long
@pytest.mark.parametrize(("name", "true"), [("reactor_pi", 0.1441), ("heater_pi", 0.1995)])
def test_the_shares_sides_are_within_two_percent_and_its_train_is_brief(name, true):
    found = jamloop.margin(LOOPS / f"{name}.toml")
    duty, attack = found.duty, found.attacks["duty"]
    assert duty["proved"] < true < duty["breaks"] < 1.02 * duty["proved"]
    assert duty["breaks"] < duty["attack_share"] < 1.25 * duty["breaks"]
    assert len(attack.tables["attack"]["bursts"]) == 2 and "too slowly, to simulate" in str(found)
    assert "tiny mismatch" not in str(found)

    # Both frontiers are curves, and the proved one lies below.
    assert len(found.proved_in_bursts) >= 3 and len(found.broken) >= 3
    for (longest, share), (burst, breaks) in itertools.product(
        found.proved_in_bursts, found.broken
    ):
        assert burst > longest or share < breaks


@long
def test_the_starters_bursts_are_at_most_two_apart():
    cli("init", "mine.toml", "--scheme", "linear")
    burst = jamloop.margin("mine.toml").burst
    assert burst["breaks"] - burst["proved"] <= 2


@long
@pytest.mark.parametrize(("dt", "least"), [(0.1, 50), (0.05, 100)])
def test_dead_time_is_proved_by_its_frequency_response(dt, least):
    found = jamloop.margin(Scenario.load(LOOPS / "dead_time.toml").set({"plant.dt": dt}))
    assert least <= found.burst["proved"] < found.burst["breaks"]
    assert "frequency response" in found.burst["method"] and found.deadline["proved"]


@long
def test_a_large_stable_loop_with_a_small_gain_bears_everything():
    """Its impulse response is positive, so its ℓ₁ gain is its gain at rest: 0.9 or 1.1."""
    A = 0.5 * np.eye(60) + 0.5 * np.eye(60, k=-1)
    plant = Scenario.from_arrays(A, 0.5 * np.eye(60)[0], np.eye(60)[-1], dt=1, time="discrete")
    found = jamloop.margin(plant.with_controller(0.9))
    assert found.bears_everything and "ℓ₁" in found.burst["method"]
    too_much = Subject.of(plant.with_controller(1.1))
    assert not has_small_loop_gain(too_much.loop_around(too_much.model), WorkLimit())


@long
def test_a_slow_clock_changes_no_figure(monkeypatch):
    loop = Scenario.load(DATA / "cases" / "safe" / "heater.toml")
    usual = jamloop.margin(loop)
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: 1000.0 * next(ticks))
    assert jamloop.margin(loop).as_dict() == usual.as_dict() and not usual.reached_seconds


def test_rows_are_announced_before_the_table():
    printed = cli("margin", DATA / "cases" / "claims" / "rounded_up.toml")
    first, *later = printed.stderr.splitlines()
    assert first == "so far: independent losses: proved -, breaks at 44.45 %"  # 1/1.5²
    assert "so far: lost samples in a row: proved 5, breaks at 6" in later
    assert "so far" not in printed.stdout


@long
@pytest.mark.parametrize(
    ("name", "uncertainty", "least"),
    [
        ("reactor_pi", None, 150),
        ("reactor_pi", 0.05, 50),
        ("heater_pi", None, 200),
        ("heater_pi", 0.05, 200),
    ],
)
def test_prediction_bears_far_more(name, uncertainty, least):
    loop = Scenario.load(LOOPS / f"{name}.toml").set({"plant.uncertainty": uncertainty})
    assert jamloop.margin(loop, on_loss="predict").burst["proved"] >= least


@long
def test_one_table_compares_the_loss_modes():
    loop = DATA / "cases" / "claims" / "rounded_up.toml"
    printed = cli("margin", loop, "--on-loss", "all", "--out", "found").stdout
    modes = ["hold", "freeze", "zero", "predict"]
    assert [line.split()[0] for line in printed.splitlines()[1:5]] == modes
    assert printed.splitlines()[3].split()[1:4] == ["5", "/", "6"]
    found = jamloop.margin(loop, on_loss="all")
    assert list(found) == modes and f"{found}\n" == printed
    assert json.loads(Path("found/margin.json").read_text())["zero"]["burst"] == found["zero"].burst
    assert jamloop.run("found/zero/breaks-burst.toml").summary["status"] == "diverged"


def test_only_the_users_controller_has_loss_modes():
    assert "control.on_loss" in refusal("margin", "reactor", "--on-loss", "all")
    assert "predict" in refusal("margin", "reactor-pi", "--on-loss", "predikt")
