"""The baselines and the measures of control, against closed forms."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg

import jamloop
from jamloop.lab.experiment.experiment import prepare
from support.commands import cli, trace_bytes
from support.scenarios import bernoulli, reactor

BASELINES = ("lqg", "hold", "event")


def scalar(control, a=1.2, **settings):
    plant = jamloop.Scenario.from_arrays(a, 1, 1, dt=0.5, time="discrete")
    return plant.set({"control": control, "steps": 40} | settings)


@pytest.mark.long
def test_lqg_has_the_cost_of_the_riccati_equations():
    A, B, C = np.array([[1.1, 0.3], [0, 0.8]]), np.array([[0.2], [1]]), np.array([[1.0, 0]])
    Q, R, W, V = np.diag([2.0, 1]), np.array([[0.5]]), np.diag([0.01, 0.04]), np.array([[0.09]])
    X, P = linalg.solve_discrete_are(A, B, Q, R), linalg.solve_discrete_are(A.T, C.T, W, V)
    filtered = P - P @ C.T @ np.linalg.solve(C @ P @ C.T + V, C @ P)
    optimal = np.trace(X @ W) + np.trace((A.T @ X @ A + Q - X) @ filtered)
    noise = {"plant.disturbance_std": [0.1, 0.2], "plant.noise_std": 0.3, "steps": 3900}
    scenario = jamloop.Scenario.from_arrays(A, B, C, dt=1, time="discrete").set(noise)
    scenario = scenario.set({"control": {"scheme": "lqg", "Q": Q, "R": R}})
    costs = [jamloop.run(scenario.set({"seed": seed})).summary["cost"] for seed in range(3)]
    assert np.mean(costs) == pytest.approx(optimal, rel=0.06)


def test_lqg_predicts_through_losses():
    """On an exact model, one sample is all that it needs."""
    scenario = scalar({"scheme": "lqg", "K": -0.7}).with_attack({"intervals": [[1, 40]]})
    np.testing.assert_allclose(jamloop.run(scenario).trace.x[:15, 0], 0.5 ** np.arange(15), 1e-5)


@pytest.mark.parametrize(("on_loss", "lost_input"), [("hold", -0.35), ("zero", 0.0)])
def test_hold_on_a_loss(on_loss, lost_input):
    scenario = scalar({"scheme": "hold", "K": -0.7, "on_loss": on_loss})
    trace = jamloop.run(scenario.with_attack({"intervals": [[2, 3]]})).trace
    x3 = 1.2 * 0.25 + lost_input
    np.testing.assert_allclose(trace.u[:4, 0], [-0.7, -0.35, lost_input, -0.7 * x3], 1e-9)


def test_hold_changes_its_input_only_at_samples():
    trace = jamloop.run(scalar({"scheme": "hold", "period": 3, "K": -0.4})).trace
    assert np.flatnonzero(trace.sampled).tolist() == list(range(0, 40, 3))
    factor = 1.2**3 - 0.4 * (1 + 1.2 + 1.2**2)
    np.testing.assert_allclose(trace.x[:15:3, 0], factor ** np.arange(5), 1e-6)
    assert (trace.u[0::3][:13] == trace.u[2::3]).all()


def test_events_come_when_the_closed_form_says():
    """With x⁺ = x + u and u held at −0.02 q, x = (1 − 0.02 k) q. At k = 11 it is 26 % off."""
    record = jamloop.run(scalar({"scheme": "event", "K": -0.02, "threshold": 0.26}, a=1.0))
    assert np.flatnonzero(record.trace.sampled).tolist() == [0, 11, 22, 33]


def test_a_lost_event_is_sent_again_while_the_last_sample_stays_in_force():
    scenario = scalar({"scheme": "event", "K": -0.02, "threshold": 0.26}, a=1.0)
    trace = jamloop.run(scenario.with_attack({"intervals": [[5, 13]]})).trace
    assert np.flatnonzero(trace.sampled)[:5].tolist() == [0, 11, 12, 13, 24]
    assert (trace.u[:13] == trace.u[0]).all()


@pytest.mark.parametrize("levels", [None, 64])
@pytest.mark.parametrize("scheme", BASELINES)
def test_a_baseline_converges_and_claims_nothing(scheme, levels):
    settings = {"control.scheme": scheme, "control.levels": levels, "steps": 800}
    record = jamloop.run(reactor().set(settings).with_attack(bernoulli(0.3) | {"direction": "all"}))
    summary = record.summary
    assert summary["final_norm"] < 1e-3 and summary["bits_per_sample"] == (13 if levels else 128)
    assert summary["certificate"] is None and np.isnan(record.trace.error_bound).all()
    assert not summary["has_bound"] and summary["bound_not_guaranteed_from"] == 0


def test_an_event_triggered_run_on_four_processes():
    scenario = reactor().set({"control.scheme": "event", "steps": 150}).with_attack(bernoulli(0.3))
    jamloop.run(scenario, processes=True, out="four")
    jamloop.run(scenario, out="one")
    assert trace_bytes("four") == trace_bytes("one")
    assert "identical" in cli("replay", "four", "--in-process").stdout


@pytest.mark.filterwarnings("ignore:control.K is given")
def test_the_measures_of_a_geometric_decay():
    """x = 0.5ᵏ and u = −0.7 x, for 40 steps of half a second."""
    summary = jamloop.run(scalar({"scheme": "lqg", "K": -0.7, "Q": 3, "R": 2})).summary
    squares = 4 / 3 / 40
    expected = {"cost": (3 + 2 * 0.49) * squares, "state_rms": squares**0.5, "state_peak": 1}
    expected |= {"input_rms": 0.7 * squares**0.5, "input_peak": 0.7, "tracking_error": squares**0.5}
    expected |= {"settling_time": 6 * 0.5, "bits_per_second": 128}
    assert {name: summary[name] for name in expected} == pytest.approx(expected)


def test_with_a_setpoint_they_count_from_its_steady_state():
    control = {"scheme": "lqg", "K": -0.7, "setpoints": [[10, 2.0]]}
    summary = jamloop.run(scalar(control, **{"plant.x0": 0})).summary
    assert summary["cost"] == pytest.approx(4 * 1.49 * 4 / 3 / 40) and summary["settling_time"] == 3


def test_compare_gives_intervals_as_text_csv_and_latex():
    scenario = scalar({"scheme": "lqg"}, **{"plant.disturbance_std": 0.1})
    scenario.save("s.toml")
    printed = cli(
        "compare",
        "s.toml",
        "--scheme",
        "lqg",
        "--scheme",
        "event",
        "--seeds",
        4,
        "--in-process",
        "--out",
        "out",
    ).stdout
    lqg, event = csv.DictReader(Path("out/comparison.csv").read_text().splitlines())
    costs = [jamloop.run(scenario.set({"seed": seed})).summary["cost"] for seed in range(4)]
    assert float(lqg["cost"]) == pytest.approx(np.mean(costs)) and event["runs"] == "4"
    assert float(lqg["cost_high"]) - np.mean(costs) == pytest.approx(
        3.182446 * np.std(costs, ddof=1) / 2
    )
    assert "±" in printed and r"$\pm$" in Path("out/comparison.tex").read_text()
    assert Path("out/cost.png").stat().st_size > 5000


def test_peaks_and_costs_count_every_input_period():
    record = jamloop.run(jamloop.Scenario.load("reactor-deadbeat").set({"steps": 300}))
    model, trace = prepare(record.scenario).plant.model, record.trace
    midway = trace.x @ model.A.T + trace.u[:, :2] @ model.B.T
    squares = (trace.x**2).sum() + (midway**2).sum()
    assert record.summary["state_peak"] == pytest.approx(2.497, abs=5e-4)
    assert record.summary["state_peak"] == pytest.approx(np.abs(midway).max())
    assert record.summary["cost"] == pytest.approx((squares + (trace.u**2).sum()) / 600)


def test_a_run_is_not_stopped_for_having_begun_near_zero():
    tiny = {"plant.x0": 1e-25, "control.setpoints": [[10, 2.0]]}
    for settings in (tiny, {"plant.x0": 1e-25, "plant.disturbance_std": 0.1}):
        assert jamloop.run(scalar({"scheme": "lqg"}, **settings)).summary["status"] == "completed"
