"""A loop's margin: the known values, attacks that do break it, and proofs that nothing breaks."""

import itertools
import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import jamloop
from jamloop import InputError, Scenario
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.margin.loop.corners import corner_of
from jamloop.lab.margin.loop.subject import Subject
from jamloop.lab.studies.expected_cost import expectation
from jamloop.theory.linear.decay import spectral_radius
from support import DATA
from support.commands import cli

LOOPS = DATA / "cases" / "loops"
long, slow = pytest.mark.long, pytest.mark.slow


def scalar(a, gain, **settings):
    plant = Scenario.from_arrays(a, 1, 1, dt=0.1, time="discrete")
    return plant.set({"control.scheme": "linear", "control.controller": {"D": gain}} | settings)


@pytest.mark.parametrize(
    ("name", "proved", "breaks", "probability"),
    [
        pytest.param("jordan_gain", 5, 6, 0.6228, marks=long),
        pytest.param("damped_integrator", 16, 17, 0.8717, marks=long),
        pytest.param("reactor_pi", 25, 26, 0.9209, marks=long),
        # One P proves 8, and two lengths of burst break it at 11. Several of each do better.
        pytest.param("heater_pi", 9, 10, 0.8132, marks=long),
    ],
)
def test_the_known_loops(name, proved, breaks, probability):
    found = jamloop.margin(LOOPS / f"{name}.toml")
    assert (found.burst["proved"], found.burst["breaks"]) == (proved, breaks)
    for side in ("proved", "breaks"):
        assert found.probability[side] == pytest.approx(probability, abs=1e-4)
    assert 0.1 < found.duty["proved"] < found.duty["breaks"]
    for question, attack in found.attacks.items():
        summary = jamloop.run(attack).summary
        measure = summary["losses"]["longest_burst" if question == "burst" else "duty"]
        shown = "breaks" if question == "burst" else "attack_share"
        assert summary["status"] == "diverged"
        assert measure == pytest.approx(found[question][shown], abs=0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("dt", "is_stable"), [(1.7294, True), (1.7295, False)])
def test_the_longest_period_of_zhang_branicky_and_phillips(dt, is_stable):
    loop = Scenario.load(LOOPS / "damped_integrator.toml").set({"plant.dt": dt})
    assert (not jamloop.design(loop).notes) == is_stable


def test_a_scalar_loop_meets_its_closed_forms():
    """With u = 0 on a loss, each step multiplies x by 1.2 or by 0.5."""
    found = jamloop.margin(scalar(1.2, 0.7, **{"control.on_loss": "zero"}), window=6)
    duty = np.log(2) / np.log(2.4)
    assert (found.burst["proved"], found.burst["breaks"]) == (3, 4)
    assert duty - 0.02 < found.duty["proved"] < duty < found.duty["breaks"] < duty + 0.005
    assert (found.window["proved"], found.window["breaks"]) == (4, 5)
    assert found.mismatch_limit == pytest.approx(duty)


def test_a_stable_plant_may_bear_everything():
    found = jamloop.margin(scalar(0.9, 0.05))
    assert found.bears_everything and not found.attacks and "bears everything" in str(found)
    assert jamloop.margin(scalar(0.9, 0.5), seconds=1).burst["breaks"] == 3  # 6·0.9⁴ − 5 < −1


def test_a_loop_that_is_unstable_with_no_loss_breaks_at_nothing():
    with pytest.warns(UserWarning, match="does not stabilize"):
        found = jamloop.margin(scalar(1.2, -0.7))
    for answer in (found.burst, found.duty, found.probability):
        assert (answer["proved"], answer["breaks"]) == (None, 0)


@long
def test_an_uncertain_loop_is_proved_and_broken_at_its_worst_corner():
    found = jamloop.margin(
        scalar(1.2, 0.7, **{"control.on_loss": "zero", "plant.uncertainty": 0.05})
    )
    lost, delivered = 1.26, 1.26 - 0.95 * 0.7
    assert (found.burst["proved"], found.burst["breaks"], found.exact_model) == (2, 3, False)
    critical = (1 - delivered**2) / (lost**2 - delivered**2)
    assert critical - 0.003 < found.probability["proved"] < found.probability["breaks"]
    assert found.probability["breaks"] == pytest.approx(critical)
    assert jamloop.run(found.attacks["burst"]).summary["status"] == "diverged"


def random_loop(seed):
    from scipy.linalg import solve_continuous_are

    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(2, 2)), rng.normal(size=(2, 1))
    settings = {
        "control.scheme": "linear",
        "control.controller": {"D": B.T @ solve_continuous_are(A, B, np.eye(2), 1)},
        "control.on_loss": ["hold", "zero", "freeze"][seed % 3],
        "control.period": 1 + seed % 4 // 2,
        "plant.uncertainty": 0.02 * (seed % 2),
    }
    return Scenario.from_arrays(A, B, np.eye(2), dt=0.1, time="continuous").set(settings)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=long if s < 4 else slow) for s in range(40)]
)
def test_nothing_breaks_what_is_proved(seed):
    scenario, rng = random_loop(seed), np.random.default_rng(seed)
    found, experiment = jamloop.margin(scenario), prepare(scenario)
    burst, duty = (min(answer["proved"] or 0, 300) for answer in (found.burst, found.duty))
    keys = experiment.plant.keys
    bounds = keys.uncertainty * np.abs(np.hstack([keys.A, keys.B]))
    signs = itertools.product([-1, 1], repeat=6) if keys.uncertainty else [[0] * 6]
    plants = [corner_of(experiment.plant, bounds * np.reshape(s, (2, 3))).model for s in signs]
    assert found.burst["proved"] is not None or found.burst["breaks"] == 0
    for loop in (
        map(Subject.of(scenario).loop_around, plants) if found.burst["proved"] is not None else ()
    ):
        gaps = [loop.gap(d) for d in range(burst + 1)]
        for word in (rng.integers(0, burst + 1, rng.integers(1, 8)) for _ in range(100)):
            assert spectral_radius(reduce(np.matmul, [gaps[d] for d in word])) < 1
        for d in range(1, 200, 7) if 0 < duty < 1 else ():
            quiet = np.linalg.matrix_power(gaps[0], int(d * (1 - duty) / duty / loop.period))
            assert spectral_radius(quiet @ loop.gap(d)) < 1
        p, F_0, F_1 = (found.probability["proved"] or 0) * 0.999, loop.lost.F, loop.gap(0)
        assert spectral_radius(p * np.kron(F_0, F_0) + (1 - p) * np.kron(F_1, F_1)) < 1


@pytest.mark.parametrize(
    ("name", "settings", "duty"),
    [
        pytest.param("reactor", {}, 1 / 44, marks=long),
        pytest.param("reactor-ellipsoid", {}, 0.96, marks=slow),
        pytest.param("reactor-ellipsoid", {"plant.uncertainty": 0.01}, 0.8, marks=slow),
    ],
)
def test_the_reactors_schemes_are_broken_above_their_certificates(name, settings, duty):
    found = jamloop.margin(Scenario.load(name).set(settings), seconds=600)
    assert (found.duty["proved"] or 0) < found.duty["breaks"] <= duty
    assert (found.duty["proved"] is None) == bool(settings)
    assert jamloop.sweep(found.attacks["duty"], {}).rows[0]["status"] == "diverged"


def test_a_large_but_bounded_transient_is_no_break():
    """A Kalman filter on an exact scalar model recovers in full from any burst."""
    plant = Scenario.from_arrays(2, 1, 1, dt=1, time="discrete")
    found = jamloop.margin(plant.set({"control.scheme": "lqg", "plant.noise_std": 1}), seconds=3)
    assert found.burst["breaks"] is None and found.probability["breaks"] == 0.25


@long
def test_the_command_writes_attacks_that_diverge_on_four_processes(processes):
    printed = cli("margin", LOOPS / "jordan_gain.toml", "--json", "--window", "8", "--out", "found")
    answers = json.loads(printed.stdout)
    assert answers == json.loads(Path("found/margin.json").read_text())
    assert all(
        {"proved", "breaks", "method"} <= answers[key].keys()
        for key in ("burst", "duty", "probability", "window")
    )
    assert Path("found/margin.png").stat().st_size > 10_000
    record = jamloop.run("found/breaks-burst.toml", processes=True)
    assert record.summary["status"] == "diverged"


@long
def test_only_an_attack_that_diverges_slowly_is_announced():
    said = cli("margin", "reactor-pi", "--out", "a").stderr
    assert "breaks-burst.toml diverges slowly" not in said
    assert jamloop.run("a/breaks-burst.toml").summary["steps"] < 40_000
    cli("init", "mine.toml", "--scheme", "linear")
    said = cli("margin", "mine.toml", "--out", "b").stderr
    assert "breaks-burst.toml diverges slowly" in said and "--in-process" in said
    slow = jamloop.run("b/breaks-burst.toml").summary
    assert slow["status"] == "diverged" and slow["steps"] > 40_000


def test_the_attacks_diverge_on_a_symmetric_plant_too():
    A, gain = [[1.05, 0.05], [0.05, 1.05]], np.array([[0.375, 0.125], [0.125, 0.375]])
    plant = Scenario.from_arrays(A, np.eye(2), np.eye(2), dt=0.1, time="discrete")
    found = jamloop.margin(plant.with_controller(gain), seconds=3)
    assert jamloop.run(found.attacks["burst"]).summary["status"] == "diverged"


def test_a_slow_mode_that_plays_no_part_does_not_hide_an_attack():
    """By itself the unstable mode is broken by bursts of 6 with 3 deliveries between."""
    plant = Scenario.from_arrays(np.diag([1.1, 0.999]), [1, 0], [1, 0], dt=0.1, time="discrete")
    assert jamloop.margin(plant.with_controller(0.5), seconds=5).duty["breaks"] < 0.67


def test_a_cancelled_integrator_is_named_and_is_no_break():
    controller = {"A": 1, "B": 1, "C": 0, "D": 0.7, "time": "discrete"}
    with pytest.warns(UserWarning, match="edge of stability.*cancels"):
        found = jamloop.margin(scalar(1.2, 0.7).set({"control.controller": controller}), seconds=3)
    assert found.probability["breaks"] is None and found.burst["breaks"] > 0


@pytest.mark.parametrize(
    ("key", "words"),
    [("period", "shorten control.period"), ("deadline", "1002 states.*shorten control.deadline")],
)
def test_a_wait_that_is_too_long_is_refused_at_once(key, words):
    with pytest.raises(jamloop.InputError, match=words):
        jamloop.margin(scalar(3 if key == "period" else 0.9, 0.05, **{f"control.{key}": 1000}))


def test_a_bare_plant_is_told_how_to_become_a_scenario():
    with pytest.raises(jamloop.InputError, match="from_statespace"):
        jamloop.margin(np.eye(2))


def test_what_is_left_out_is_said():
    found = jamloop.margin(scalar(1.2, 0.7, **{"plant.input_limit": 1}), seconds=1e-9)
    assert found.burst["proved"] == 0 and found.reached_seconds
    assert all(words in str(found) for words in ("Saturation", "exact model", "out of time"))


@pytest.mark.parametrize("arguments", [{"window": 0}, {"window": 2.5}, {"seconds": -1}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        jamloop.margin("reactor-pi", **arguments)


@long
@pytest.mark.parametrize("period", [1, 2])
def test_the_expected_cost_under_bursty_losses_is_the_simulated_one(period):
    noise = {"plant.noise_std": 0.1, "plant.disturbance_std": 0.05, "control.period": period}
    scenario = Scenario.load(LOOPS / "heater_pi.toml").set({"steps": 60_000} | noise)
    scenario = scenario.with_attack({"kind": "gilbert-elliott", "to_bad": 0.2, "to_good": 0.6})
    expected = expectation(prepare(scenario))
    assert jamloop.run(scenario).summary["cost"] == pytest.approx(expected.cost, rel=0.05)
    assert not expected.doubt


def test_an_integrator_that_is_left_to_drift_does_not_bear_everything():
    assert not jamloop.margin(
        scalar(1, 0.5, **{"control.on_loss": "zero"}), seconds=1
    ).bears_everything


def test_an_attack_diverges_though_the_users_start_misses_the_unstable_mode():
    plant = Scenario.from_arrays(np.diag([0.5, 1.1]), np.eye(2), np.eye(2), dt=1, time="discrete")
    own = {"control.scheme": "linear", "control.controller": {"D": np.diag([0.1, 0.5])}}
    found = jamloop.margin(plant.set(own | {"plant.x0": [1, 0]}), seconds=1)
    assert jamloop.run(found.attacks["burst"]).summary["status"] == "diverged"
