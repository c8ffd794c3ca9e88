"""Plants with a delay, a D, bounds for each entry, covariances and uneven limits."""

import numpy as np
import pytest
from scipy import io, signal

import jamloop
from jamloop import InputError, Scenario
from jamloop.lab.experiment.experiment import prepare

A, B, C = np.array([[0, 1], [0.5, -1]]), np.array([[0.0, 0.3], [1, 0]]), np.array([[1.0, 0]])


def plant(scheme="lqg", **keys):
    settings = {f"plant.{key}": value for key, value in keys.items()}
    scenario = Scenario.from_arrays(A, B, C, dt=0.1, time="continuous")
    return scenario.set({"steps": 60, "control.scheme": scheme} | settings)


@pytest.mark.parametrize("D", [[0, 0], [0.4, -0.2]])
@pytest.mark.parametrize("delay", [0, 0.03, 0.2, [0.27, 0.1]])
def test_a_delay_and_a_d_agree_with_a_ten_times_finer_simulation(delay, D):
    trace = jamloop.run(plant(input_delay=delay, D=[D])).trace
    fine, lags = np.repeat(trace.u, 10, axis=0), np.rint(np.resize(delay, 2) * 100).astype(int)
    acting = np.column_stack([np.pad(fine[:, j], (lag, 0))[:600] for j, lag in enumerate(lags)])
    system = signal.StateSpace(A, B, C, np.zeros((1, 2))).to_discrete(0.01)
    _, y, x = signal.dlsim(system, acting, x0=[1, -1])
    just_before = np.vstack([np.zeros(2), acting[:-1]])
    assert np.allclose(trace.x[:, :2], x[::10], atol=1e-10)
    assert np.allclose(trace.y[:, 0], (y[:, 0] + just_before @ D)[::10], atol=1e-10)
    assert np.abs(trace.x[-1, :2]).max() < 0.05


def test_a_delayed_plant_is_certified_and_replays(tmp_path):
    record = jamloop.run(plant("standard", input_delay=0.15), out=tmp_path / "run")
    assert record.summary["certified"]
    assert np.array_equal(record.trace.x, jamloop.run(tmp_path / "run").trace.x)


def test_the_uncertainty_of_a_delayed_plant_covers_its_mismatch():
    for seed in range(8):
        keys = {"input_delay": [0.27, 0.1], "uncertainty": 0.1, "mismatch": 0.1}
        described = prepare(plant(**keys).set({"seed": seed})).plant
        off = np.abs(described.setup.true_plant - np.hstack([described.model.A, described.model.B]))
        assert (off <= described.model.uncertainty).all() and off.max() > 1e-3


@pytest.mark.parametrize(("Ts", "InputDelay"), [(0, 0.2), (0.1, 2)])
def test_matlabs_input_delay_is_in_seconds_or_in_steps(tmp_path, Ts, InputDelay):
    io.savemat(tmp_path / "p.mat", {"A": 0.5, "B": 1, "C": 1, "Ts": Ts, "InputDelay": InputDelay})
    scenario = Scenario.load(tmp_path / "p.mat").set({"plant.dt": 0.1, "control.scheme": "lqg"})
    assert prepare(scenario).plant.keys.input_delay == pytest.approx(0.2)


def test_the_remedy_for_a_discrete_d_works():
    scenario = Scenario.from_arrays(1.1, 1, 1, dt=0.1, time="discrete").set({"plant.D": 0.5})
    with pytest.raises(InputError, match=r"plant.input_delay.*0\.1"):
        jamloop.design(scenario)
    trace = jamloop.run(scenario.set({"plant.input_delay": 0.1, "steps": 200})).trace
    assert np.allclose(trace.y[1:, 0], trace.x[1:, 0] + 0.5 * trace.u[:-1, 0])
    assert abs(trace.x[-1, 0]) < 1e-3


def disturbances_of(scenario):
    model, trace = prepare(scenario).plant.model, jamloop.run(scenario).trace
    return trace.x[1:] - trace.x[:-1] @ model.A.T - trace.u[:-1] @ model.B.T


def test_each_entry_keeps_to_its_own_bound():
    scenario = plant(disturbance=[0, 0.01], x0_bound=[2, 0.5], randomness="extreme")
    assert np.allclose(np.abs(disturbances_of(scenario)), [0, 0.01], atol=1e-14)
    assert prepare(scenario).plant.setup.x0 == [2, -0.5]


def test_a_singular_covariance_is_drawn_as_given():
    G = np.array([[0.01], [-0.03]])
    w = disturbances_of(plant(disturbance_cov=G @ G.T).set({"steps": 2000}))
    assert np.allclose(w @ [3, 1], 0, atol=1e-12)
    assert np.allclose(np.cov(w.T), G @ G.T, rtol=0.1)


def test_the_kalman_filter_uses_the_whole_covariance():
    from scipy.linalg import solve_discrete_are

    W = np.array([[1.0, -0.9], [-0.9, 1.0]]) * 1e-4
    experiment = prepare(plant(disturbance_cov=W, noise_cov=1e-3))
    model, scheme, state = experiment.plant.model, experiment.scheme, experiment.scheme.start()
    for _ in range(300):
        state = scheme.hold(scheme.correct(state, [0.0]))
    predicted = model.A @ state.covariance @ model.A.T + W
    assert np.allclose(predicted, solve_discrete_are(model.A.T, C.T, W, [[1e-3]]), rtol=1e-8)


def test_limits_need_not_be_symmetric():
    u = jamloop.run(plant(input_min=[-0.2, 0], input_max=0.1, x0=[1, 0])).trace.u
    assert u.min(axis=0).tolist() == [-0.2, 0] and u.max() <= 0.1


@pytest.mark.parametrize("keys", [{"noise": [0.1], "disturbance": [0, 1e-3]}, {"input_min": -1}])
def test_a_scheme_says_what_it_cannot_use(keys):
    with pytest.warns(UserWarning) as caught:
        jamloop.design(plant("standard", **keys))
    assert any(f"cannot use plant.{[*keys][-1]}" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"disturbance": [1, 2, 3]}, "plant.disturbance must be one number or 2"),
        ({"disturbance_cov": [[1, 2], [2, 1]]}, "has the eigenvalue -1"),
        ({"disturbance_cov": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"noise_cov": np.eye(2)}, "is 2×2 but must be 1×1"),
        ({"noise_cov": 1, "noise_std": 1}, "keep one"),
        ({"input_min": [0, 2], "input_max": 1}, "lower limit of u2, 2, is not below"),
        ({"input_delay": -1}, "zero or positive"),
        ({"input_delay": 1e9}, "use a longer plant.dt"),
        ({"input_delay": 0.15, "time": "discrete"}, "must be a multiple of plant.dt"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        jamloop.design(plant(**keys))


def test_past_inputs_are_no_part_of_the_states_size():
    lag = Scenario.from_arrays(-1, 0.01, 1, dt=0.1, time="continuous").with_controller(50)
    record = jamloop.run(lag.set({"plant.input_delay": 0.5, "steps": 12}))
    own, summary = record.trace.x[:, 0], record.summary
    assert np.abs(record.trace.x).max() == 50 and summary["state_peak"] == 1
    assert summary["state_rms"] == pytest.approx(np.sqrt(np.mean(own**2)))
    assert summary["final_norm"] < 1


def test_with_a_delay_the_default_gain_is_that_of_the_reported_cost():
    delayed = plant(input_delay=0.25)
    default, given = (
        jamloop.design(s).control["K"] for s in (delayed, delayed.set({"control.Q": 1}))
    )
    assert default == given


def test_a_singular_noise_covariance_needs_no_disturbance():
    both = Scenario.from_arrays(A, B, [[1, 0], [0.2, 1]], dt=0.05, time="continuous")
    settings = {"plant.noise_cov": np.full((2, 2), 1e-4), "control.scheme": "lqg", "steps": 600}
    assert jamloop.run(both.set(settings)).summary["final_norm"] < 1e-3


def test_integral_action_works_under_noise_with_no_disturbance():
    spring = Scenario.from_arrays([[0, 1], [-2, -1]], [0, 1], [1, 0], dt=0.05, time="continuous")
    settings = {
        "plant.noise": 1e-6,
        "plant.mismatch": {"A": [[0, 0], [-0.4, 0]], "B": [[0], [-0.2]]},
    }
    settings |= {"control.scheme": "lqg", "control.integral": True, "steps": 4000}
    record = jamloop.run(spring.set(settings | {"control.setpoints": [[2000, 1.0]]}))
    assert record.trace.y[-1, 0] == pytest.approx(1, abs=1e-4)
