"""The user's controller on a prediction: ``control.on_loss = "predict"``."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import jamloop
from jamloop import InputError, Scenario
from jamloop.lab.experiment.experiment import prepare
from jamloop.theory.margins.gap_proofs import proved_burst
from jamloop.theory.margins.switched import Channel
from jamloop.theory.schemes.linear import design as linear_design
from jamloop.theory.work import WorkLimit

LOOPS = Path(__file__).parents[1] / "data" / "cases" / "loops"
PREDICT = {"control.on_loss": "predict"}


def heater(settings=None):
    return Scenario.load(LOOPS / "heater_pi.toml").set(PREDICT | (settings or {}))


def outage(first, end):
    return {"attack": {"kind": "intervals", "intervals": [[first, end]]}}


VARIANTS = {
    "plain": {},
    "noise": {"plant.noise": 0.002, "plant.disturbance": 0.0002},
    "limits": {"plant.input_min": -0.5, "plant.input_max": 1.5},
    "input delay": {"plant.input_delay": 0.3},
    "feedthrough": {"plant.D": 0.05},
    "quantized": {"control.levels": 15},
    "period": {"control.period": 3},
    "deadline": {"control.deadline": 2},
    "quantized, with a deadline": {"control.levels": 15, "control.deadline": 2},
}


def variants(*names):
    """Each needs a search of its own, so only the first is in the default run."""
    first, *others = names or VARIANTS
    marked = [pytest.param(name, marks=pytest.mark.long) for name in others]
    return pytest.mark.parametrize("variant", [first, *marked])


@variants()
def test_with_no_loss_its_inputs_are_those_of_hold(variant):
    task = {"steps": 200, "control.setpoints": [[0, 1], [120, -20]]}
    scenario = heater(task | VARIANTS[variant])
    predicting = jamloop.run(scenario)
    holding = jamloop.run(scenario.set({"control.on_loss": "hold"}))
    assert predicting.trace.u.tobytes() == holding.trace.u.tobytes()
    assert ("quantized" in variant) == (predicting.summary["overflows"] > 0)


@variants()
def test_an_outage_leaves_a_loop_at_rest(variant):
    """The plant is 5 % off, and a constant load stands for a fifth of the input."""
    task = {
        "steps": 1100,
        "control.setpoints": [[0, 1]],
        "plant.mismatch": 0.05,
        "plant.disturbance_schedule": [[0, 0.02, 0]],
    }
    scenario = heater(task | outage(600, 1000) | VARIANTS[variant])
    trace = jamloop.run(scenario).trace
    assert not trace.delivered[602:998].any()
    noise = 0.002 if variant == "noise" else 0
    assert np.abs(trace.y[600:] - 1).max() < 0.01 + noise
    if variant == "plain":  # it is the load's estimate that does this
        drifting = jamloop.run(scenario.set({"control.load": False})).trace
        assert np.abs(drifting.y[600:] - 1).max() > 0.1


@variants("limits", "input delay", "feedthrough", "deadline")
def test_on_the_exact_model_the_estimate_is_the_state_throughout_an_outage(variant):
    task = {"steps": 150, "plant.x0": [0, 0], "control.setpoints": [[20, 1]]}
    trace = jamloop.run(heater(task | outage(10, 140) | VARIANTS[variant])).trace
    assert np.allclose(trace.xhat, trace.x, atol=1e-12)
    assert abs(trace.y[139, 0] - 1) < 0.15
    assert (trace.u.max() == 1.5) == (variant == "limits")


def test_it_cannot_foresee_a_load_that_begins_in_the_outage():
    task = {"steps": 300, "plant.x0": [0, 0], "plant.disturbance_schedule": [[20, 0.02, 0]]}
    scenario = heater(task | outage(10, 300))
    predicting = jamloop.run(scenario).trace
    holding = jamloop.run(scenario.set({"control.on_loss": "hold"})).trace
    assert np.array_equal(predicting.y, holding.y)
    assert predicting.y[-1, 0] == pytest.approx(0.2, rel=0.01)  # the open loop's response


@pytest.mark.long
@pytest.mark.parametrize(
    ("source", "target"), [("reactor-pi", 150), (LOOPS / "heater_pi.toml", 200)]
)
def test_the_designed_gain_is_proved_for_long_bursts_and_bears_them(source, target):
    scenario = Scenario.load(source).set(PREDICT)
    experiment = prepare(scenario)
    loop = experiment.analysis.switched_loop(experiment.plant.model, Channel())
    assert proved_burst(loop.balanced(), target, WorkLimit(2)) == target
    bursts = {"steps": 5000, "attack": {"kind": "bursts", "bursts": [target]}}
    assert jamloop.run(scenario.set(bursts)).summary["final_norm"] < 1e-2
    holding = scenario.set(bursts | {"control.on_loss": "hold"})
    assert jamloop.run(holding).summary["status"] == "diverged"


@pytest.mark.long
def test_a_slow_plant_under_a_fast_controller_has_learnt_its_load_once_it_rests():
    plant = Scenario.from_arrays(-0.01, 0.01, 1, dt=0.1, time="continuous")
    control = {"scheme": "linear", "pid": {"kp": 200, "ki": 100}, "setpoints": [[0, 1]]}
    task = {"steps": 1200, "control": control, "plant.x0": [0], "plant.mismatch": 0.05}
    trace = jamloop.run(plant.set(task | outage(170, 1200)).set(PREDICT)).trace
    assert np.abs(trace.y[170:] - 1).max() < 0.01


def test_a_record_keeps_the_gain_and_needs_no_search(tmp_path, monkeypatch):
    record = jamloop.run(heater({"steps": 100} | outage(20, 60)), out=tmp_path / "run")
    monkeypatch.delattr(linear_design, "GainSearch")
    assert np.array_equal(jamloop.run(tmp_path / "run").trace.xhat, record.trace.xhat)


def test_the_users_own_gain_is_a_plain_observer():
    M = np.array([[0.3], [0.5]])
    scenario = heater({"steps": 60, "control.M": M, "attack.kind": "bernoulli"})
    trace = jamloop.run(scenario.set({"attack.probability": 0.5})).trace
    step = expm(0.2 * np.array([[-0.5, 0, 0.5], [0.25, -0.25, 0], [0, 0, 0]]))
    A, B = np.hsplit(step[:2], [2])
    estimate = np.zeros(2)
    integral = 0.0
    for k in range(60):
        y = trace.y[k] if trace.delivered[k] else estimate[1:]
        estimate = estimate + M @ (y - estimate[1:])
        assert np.allclose(trace.xhat[k], estimate)
        assert np.allclose(trace.u[k], 0.4 * integral - 6 * y)
        integral -= 0.2 * y
        estimate = A @ estimate + B @ trace.u[k]
    assert 10 < trace.lost.sum() < 50


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"control.M": [1, 2, 3]}, "control.M is 1×3 but must be 2×1"),
        ({"control.M": [0, -1]}, "does not die out"),
        ({"control.M": [0, 1], "control.load": True}, r"give control.load as \{ B, M \}"),
        ({"control.load": {"B": [1, 0], "M": 0.1}}, "needs its control.M"),
        ({"control.M": [0, 1], "control.load": {"B": [1, 0]}}, "control.load.M is missing"),
        ({"control.M": [0, 1], "control.load": {"B": [1, 0, 0], "M": 1}}, "must be 2×1"),
    ],
)
def test_a_bad_gain_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        jamloop.design(heater(settings))


def test_a_gain_that_is_not_used_is_reported():
    with pytest.warns(UserWarning, match="no effect unless"):
        jamloop.design(heater({"control.on_loss": "hold", "control.M": [0, 1]}))
