"""Plants and controllers that come as python-control's or SciPy's systems."""

import functools
import warnings
from fractions import Fraction

import control
import numpy as np
import pytest
from scipy import signal

import jamloop

s = control.tf("s")


def response(scenario, point):
    A, B, C = (np.array(scenario.tables["plant"][name]) for name in "ABC")
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B)


@pytest.mark.parametrize(
    "system",
    [
        control.tf([2, 6], [1, 1, -2]),
        control.zpk([-3], [1, -2], 2),
        signal.TransferFunction([2, 6], [1, 1, -2]),
        signal.ZerosPolesGain([-3], [1, -2], 2),
        signal.StateSpace([[-1, 2], [1, 0]], [[1], [0]], [[2, 6]], 0),
    ],
    ids=lambda system: type(system).__name__,
)
def test_transfer_functions(system):
    scenario = jamloop.Scenario.from_statespace(system, dt=0.01)
    assert scenario.tables["plant"]["time"] == "continuous"
    assert response(scenario, 2j)[0, 0] == pytest.approx((4j + 6) / (-4 + 2j - 2))


def test_slow_lags_have_states_of_the_size_of_their_output():
    lags = [[seconds, 1] for seconds in (3600, 1800, 1200, 900, 600)]
    plant = control.tf([2], functools.reduce(np.polymul, lags))
    settings = {"control.scheme": "lqg", "control.setpoints": [[0, 20]], "steps": 1500}
    trace = jamloop.run(jamloop.Scenario.from_statespace(plant, dt=60).set(settings)).trace
    assert trace.y[-1] == pytest.approx(20) and np.abs(trace.x).max() < 100


def test_close_poles_stay_where_they_are():
    poles = np.exp(-0.001 * np.arange(1, 9))
    plant = signal.ZerosPolesGain([], poles, 1e-24, dt=0.001)
    A = jamloop.Scenario.from_statespace(plant).tables["plant"]["A"]
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(A))[::-1], poles, rtol=1e-14)
    with pytest.raises(jamloop.InputError, match="ill-conditioned"):  # its polynomial has lost them
        jamloop.Scenario.from_statespace(control.tf([1], np.poly(poles), 0.001))


@pytest.mark.parametrize("seed", range(40))
def test_any_zeros_and_poles_keep_their_frequency_response(seed):
    rng = np.random.default_rng(seed)

    def roots(count):
        pairs = rng.integers(count // 2 + 1)
        found = 10.0 ** rng.uniform(-3, 3, count) * rng.choice([-1, -1, 1, 0], count)
        upper = found[:pairs] + 1j * 10.0 ** rng.uniform(-3, 3, pairs)
        return np.concatenate([upper, upper.conj(), found[2 * pairs :]])

    poles = roots(rng.integers(1, 9))
    system = signal.ZerosPolesGain(roots(rng.integers(len(poles))), poles, 3.0)
    scenario, speeds = jamloop.Scenario.from_statespace(system, dt=1), np.geomspace(1e-2, 1e2, 5)
    found = [response(scenario, 1j * speed)[0, 0] for speed in speeds]
    np.testing.assert_allclose(found, signal.freqs_zpk(system.zeros, poles, 3.0, speeds)[1], 1e-6)


def test_a_transfer_matrix_gets_each_unstable_pole_once():
    system = control.tf([[[1], [2]], [[1], [1, 3]]], [[[1, -1], [1, -1]], [[1, 2], [1, 3, 2]]])
    scenario = jamloop.Scenario.from_statespace(system, dt=0.01)
    np.testing.assert_allclose(response(scenario, 2j), system(2j))
    assert (np.linalg.eigvals(scenario.tables["plant"]["A"]).real > 0).sum() == 1


def test_a_system_with_no_time_base_is_not_taken_for_a_continuous_one():
    system = control.ss(0.5, 1, 1, 0, dt=None)
    with pytest.raises(jamloop.InputError, match="continuous or discrete"):
        jamloop.Scenario.from_statespace(system, dt=0.1)
    told = jamloop.Scenario.from_statespace(system, dt=0.1, time="discrete")
    assert told.tables["plant"]["time"] == "discrete"


@pytest.mark.parametrize(
    ("system", "A", "B", "C"),
    [
        (control.tf([6], [1, 4, 3]), [[-3, 0], [1, -1]], [[6], [0]], [[0, 1]]),
        (control.tf([1], [1, 2, 0]), [[-2, 0], [2, 0]], [[0.5], [0]], [[0, 1]]),
        (control.tf([2, 6], [1, 1, -2]), [[-2, 0], [0.5, 1]], [[4], [2]], [[0, 1]]),
        (control.tf([25], [1, 6, 25]), [[-3, 5], [-3.2, -3]], [[0], [5]], [[1, 0]]),
        (control.tf([1], [1, -1.25, 0.375], 0.1), [[0.75, 0], [0.5, 0.5]], [[2], [0]], [[0, 1]]),
        (
            signal.ZerosPolesGain([-1 + 2j, -1 - 2j], [-1, -2, -4], 8),
            [[-1, 2**0.5, 0], [0, -2, 0], [4, -(2**0.5), -4]],
            [[0], [4 * 2**0.5], [8]],
            [[0, 0, 1]],
        ),
    ],
    ids=["lags", "integrator", "zero", "complex poles", "discrete", "complex zeros"],
)
def test_a_transfer_function_keeps_the_coordinates_of_release_0_3(system, A, B, C):
    """Users' K, Q and x0 refer to them."""
    plant = jamloop.Scenario.from_statespace(system, dt=0.1).tables["plant"]
    for name, expected in zip("ABC", (A, B, C), strict=True):
        np.testing.assert_allclose(plant[name], expected, atol=1e-12)


@pytest.mark.parametrize("library", [control, signal])
def test_a_state_space_system_keeps_its_own_coordinates(library):
    system = library.TransferFunction([6], [1, 4, 3]).to_ss()
    plant = jamloop.Scenario.from_statespace(system, dt=0.1).tables["plant"]
    assert [plant[name] for name in "ABC"] == [getattr(system, name).tolist() for name in "ABC"]


def motor(dt=0.05):
    return jamloop.Scenario.from_statespace(1 / (s * (s + 2)), dt=dt).set({"steps": 300})


@pytest.mark.parametrize("gain", [np.int64(2), np.float32(2), np.array(2), Fraction(2), ((2,),)])
def test_a_gain_may_be_any_kind_of_number(gain):
    trace = jamloop.run(motor().set({"steps": 10}).with_controller(gain)).trace
    assert np.array_equal(trace.u, -2 * trace.y)


def test_a_period_may_differ_by_rounding_and_no_more():
    system = control.ss(0.5, 1, 1, 0, 0.1 * 3)
    plant = jamloop.Scenario.from_statespace(system, dt=0.3).set({"steps": 10})
    assert jamloop.run(plant.with_controller(control.ss(0, 1, 0.1, 0, 0.3))).summary["steps"] == 10
    with pytest.raises(jamloop.InputError, match=r"period of 0\.3"):
        jamloop.Scenario.from_statespace(system, dt=0.3001)


@pytest.mark.parametrize(
    ("ideal", "gains"),
    [
        (10 + 3 * s, {"kp": 10, "kd": 3}),
        (10 + 4 / s + 3 * s, {"kp": 10, "ki": 4, "kd": 3}),
        (10 + 1 / s + 3 / s + 3 * s, {"kp": 10, "ki": 4, "kd": 3}),
        (signal.ZerosPolesGain([-1, -2], [0], 3), {"kp": 9, "ki": 6, "kd": 3}),
    ],
    ids=["PD", "PID", "uncancelled", "zeros"],
)
def test_the_remedy_for_an_ideal_pid_has_its_gains_and_works(ideal, gains):
    scenario = motor().with_controller(1.0)  # the remedy must replace this one
    with pytest.raises(jamloop.InputError, match=r"control\.pid") as refusal:
        scenario.with_controller(ideal)
    _, call, arguments = str(refusal.value).partition(".set(")
    mended = eval(f"scenario{call}{arguments}")
    assert mended.tables["control"]["pid"].items() >= gains.items()
    with warnings.catch_warnings(action="error"):
        assert jamloop.run(mended).summary["final_norm"] < 0.01


@pytest.mark.parametrize("improper", [s * s, (s + 1) ** 2 / (s + 3), s + 1 / s**2])
def test_no_other_improper_controller_is_taken_for_a_pid(improper):
    with pytest.raises(jamloop.InputError, match="add a fast pole"):
        motor().with_controller(improper)
