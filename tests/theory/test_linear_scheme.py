"""The user's own controller, against python-control and against the loop's switched matrices."""

import json
import re
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import io, signal

import jamloop
from jamloop import InputError, Scenario
from jamloop.lab.experiment.experiment import prepare

CASES = Path(__file__).parents[1] / "data" / "cases"
LOOPS = CASES / "loops"
DT = 0.1
PLANT = control.ss([[-0.5, 0], [0.25, -0.25]], [[0.5], [0]], [[0, 1]], 0)
LEAD = control.tf([6, 3, 0.4], [1, 2, 0])


def heater(**settings):
    scenario = Scenario.from_statespace(PLANT, dt=DT)
    return scenario.set({"steps": 300, "plant.x0": [0, 0], "control.scheme": "linear"} | settings)


def step_response(controller, method="zoh"):
    loop = control.feedback(PLANT.sample(DT) * control.ss(controller).sample(DT, method))
    return control.forced_response(loop, U=np.ones(300)).outputs


@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_a_step_response_is_python_controls(method):
    scenario = heater(**{"control.setpoints": [[0, 1]]}).with_controller(LEAD, method=method)
    assert np.allclose(jamloop.run(scenario).trace.y[:, 0], step_response(LEAD, method), atol=1e-10)


@pytest.mark.parametrize("system", [LEAD.sample(DT), signal.lti([6, 3, 0.4], [1, 2, 0])])
def test_other_forms_of_a_controller_give_the_same_loop(system):
    scenario = heater(**{"control.setpoints": [[0, 1]]}).with_controller(system)
    assert np.allclose(jamloop.run(scenario).trace.y[:, 0], step_response(LEAD), atol=1e-9)


def test_a_pid_is_its_transfer_function():
    s, pid = control.tf("s"), {"kp": 3, "ki": 0.5, "kd": 2, "filter": 0.4}
    y = jamloop.run(heater(**{"control.pid": pid, "control.setpoints": [[0, 1]]})).trace.y[:, 0]
    assert np.allclose(y, step_response(3 + 0.5 / s + 2 * s / (0.4 * s + 1)), atol=1e-10)


def test_a_pid_does_not_wind_up():
    task = {"plant.input_min": 0, "plant.input_max": 1, "control.setpoints": [[0, 5], [200, 0.5]]}
    pid = jamloop.run(heater(**task, **{"control.pid": {"kp": 3, "ki": 0.5}})).trace.u[:, 0]
    plain = jamloop.run(heater(**task).with_controller(control.tf([3, 0.5], [1, 0]))).trace.u[:, 0]
    assert (pid[:200] == 1).all() and pid[200] == 0
    assert (plain == 1).all()


@pytest.mark.parametrize("period", [1, 3])
@pytest.mark.parametrize("on_loss", ["hold", "freeze", "zero"])
def test_under_losses_the_nodes_follow_a_plain_loop(on_loss, period):
    settings = {"steps": 120, "control.on_loss": on_loss, "control.period": period}
    scenario = Scenario.load("reactor-pi").set(settings)
    scenario = scenario.with_attack({"kind": "bernoulli", "probability": 0.5})
    trace, experiment = jamloop.run(scenario).trace, prepare(scenario)
    model, (A, B, C, D) = experiment.plant.model, experiment.scheme.controller
    x, own, sample, u = trace.x[0], np.zeros(2), np.zeros(2), np.zeros(2)
    for k in range(120):
        assert np.allclose(trace.x[k], x, atol=1e-12)
        sample = model.C @ x if trace.delivered[k] else sample
        if not trace.lost[k] or on_loss == "hold":
            own, u = A @ own - B @ sample, C @ own - D @ sample
        x = model.A @ x + model.B @ (0 * u if trace.lost[k] and on_loss == "zero" else u)
    assert 10 < trace.lost.sum() < 110


def test_a_quantized_loop_converges():
    summary = jamloop.run(Scenario.load("reactor-pi").set({"control.levels": 31})).summary
    assert summary["final_norm"] < 1e-3 and summary["bits_per_sample"] == 10


def test_a_controller_of_the_wrong_sign_is_reported_with_its_pole():
    scenario = Scenario.load(LOOPS / "damped_integrator.toml")
    with pytest.warns(UserWarning, match=r"no loss: the loop has a pole at z = 1\.\d+.*opposite"):
        jamloop.design(scenario.set({"control.controller": {"D": [[-3.75, -11.5]]}}))


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz"])
def test_a_controller_file_is_read_and_the_record_stands_alone(tmp_path, suffix):
    held = {"A": [[0.0]], "B": [[1.0]], "C": [[0.4]], "D": [[6.0]], "Ts": 0}
    file = tmp_path / f"controller{suffix}"
    writers = {".json": lambda: file.write_text(json.dumps(held))}
    writers |= {".mat": lambda: io.savemat(file, held), ".npz": lambda: np.savez(file, **held)}
    writers[suffix]()
    text = (LOOPS / "heater_pi.toml").read_text().partition("controller =")[0]
    (tmp_path / "loop.toml").write_text(f'{text}controller = {{ file = "{file.name}" }}\n')
    record = jamloop.run(tmp_path / "loop.toml", out=tmp_path / "run")
    file.unlink()
    assert np.array_equal(record.trace.x, jamloop.run(LOOPS / "heater_pi.toml").trace.x)
    assert np.array_equal(record.trace.x, jamloop.run(tmp_path / "run").trace.x)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "needs either control.controller"),
        ({"control.controller": {"D": [[1, 2]]}}, r"controller.D is 1×2 but must be 1×1"),
        ({"control.controller": {"A": 0, "B": 1, "C": 1}}, 'needs time = "continuous"'),
        ({"control.controller": {"A": 0, "B": 1, "C": 1, "time": "discrete", "dt": 1}}, "equal"),
        ({"control.pid": {"kd": 1, "filter": 0}}, "a derivative needs one"),
        ({"control.pid": {"kp": 1}, "control.integral": True}, "cannot use control.integral"),
    ],
)
def test_a_bad_controller_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        jamloop.design(heater(**settings))


def notes_on(scenario):
    return prepare(scenario).design.notes


def test_a_controller_that_discretizing_spoils_is_reported_with_a_remedy_that_works():
    scenario = Scenario.load(CASES / "controllers" / "fast_filter.toml")
    (note,) = notes_on(scenario)
    assert 'set method = "tustin" in control.controller' in note
    assert notes_on(scenario.set({"control.controller.method": "tustin"})) == []


def test_where_no_method_keeps_the_controller_a_shorter_period_is_named():
    """It has a sharp resonance, which either method moves or delays."""
    resonant = {"time": "continuous", "A": [[0, 1], [-100, -0.2]], "B": [0, 1], "C": [0, 2], "D": 0}
    scenario = Scenario.from_arrays(-20, 20, 1, dt=0.1, time="continuous")
    scenario = scenario.set({"control": {"scheme": "linear", "controller": resonant}})
    shorter = re.search(r"shorten plant.dt to (\S+)", notes_on(scenario)[0])
    assert notes_on(scenario.set({"plant.dt": float(shorter[1])})) == []


def test_ordinary_controllers_get_no_warning():
    for source in ["reactor-pi", "tank", *LOOPS.glob("*.toml")]:
        assert notes_on(Scenario.load(source)) == [], source


def test_an_unstable_state_that_nothing_excites_is_named_as_such():
    scenario = Scenario.load(CASES / "claims" / "hidden_mode.toml")
    (note,) = notes_on(scenario)
    assert "an unstable state that nothing excites, at z = 1.01" in note
    hidden, unstable = notes_on(scenario.set({"control.controller.D": 2}))
    assert hidden == note and "pole at z = -1.5" in unstable


def test_the_note_on_stability_counts_the_deadline():
    scenario = Scenario.load(CASES / "claims" / "needs_delay.toml")
    assert notes_on(scenario) == []
    assert "does not stabilize" in notes_on(scenario.set({"control.deadline": 0}))[0]
    (note,) = notes_on(Scenario.load("reactor-pi").set({"control.deadline": 14}))
    assert "It would without the delay of control.deadline = 14" in note
    assert notes_on(Scenario.load("reactor-pi").set({"control.deadline": 13})) == []
