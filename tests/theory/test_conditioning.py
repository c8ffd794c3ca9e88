"""Rounding must never turn a certified loop into one that diverges."""

import numpy as np
import pytest
from msgspec import structs

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.running.local import run_unrecorded
from support.scenarios import reactor

ELLIPSOID = {"control.scheme": "ellipsoid", "control.levels": 101, "control.tau_max": 20}
LOPSIDED = np.array([[1.1, 3000], [0, 0.9]])


def plant(A, B, C):
    return jamloop.Scenario.from_arrays(A, B, C, dt=1, time="discrete")


@pytest.mark.long
def test_the_ellipsoid_does_not_mind_the_units_of_the_states():
    summary = jamloop.run(plant(LOPSIDED, [0, 1], [1, 0]).set(ELLIPSOID)).summary
    assert summary["certificate_applies"] and summary["tail_norm"] < 1e-10


@pytest.mark.long
def test_an_ellipsoid_that_rounding_would_upset_gets_no_certificate():
    turn = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    scenario = plant(turn @ LOPSIDED @ turn, turn[:, 1], turn[0]).set(ELLIPSOID)
    with pytest.warns(UserWarning, match="no certificate"):
        summary = jamloop.run(scenario).summary
    assert (summary["status"], summary["certificate"]) == ("diverged", None)


def test_a_standard_loop_that_rounding_would_upset_is_refused():
    turn = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    A = turn @ np.array([[1.1, 1e-7], [0, 0.9]]) @ turn
    with pytest.raises(jamloop.InputError, match="rounding errors use up its margin"):
        jamloop.design(plant(A, turn[:, 1], turn[0]))


def test_outputs_that_repeat_each_other_with_very_fine_cells():
    fine = ELLIPSOID | {"control.levels": 2**36, "control.tau_max": 1, "steps": 50}
    summary = jamloop.run(plant(2, 1, [[1], [1]]).set(fine)).summary
    assert summary["certificate_applies"] and summary["final_norm"] < 1e-12


@pytest.mark.parametrize("scheme", ["standard", "deadbeat", "ellipsoid"])
def test_the_ultimate_bound_counts_the_floor(scheme):
    vast = {"control.scheme": scheme, "plant.x0_bound": 1e20, "plant.noise": 1e-3}
    summary = jamloop.run(plant(1.1, 1, 1).set(vast)).summary
    assert summary["tail_norm"] <= summary["certificate"]["ultimate_state_bound"] < 1e5


def test_the_deadbeat_state_bound_holds_within_a_step():
    A, B = np.array([[1, 0.01], [0, 1]]), np.array([5e-5, 0.01])
    noisy = {"control.scheme": "deadbeat", "plant.noise": 1e-3, "plant.randomness": "extreme"}
    record = jamloop.run(plant(A, B, np.eye(2)).set(noisy))
    x, u = record.trace.x[-500:], record.trace.u[-500:, :1]
    midway = np.abs(x @ A.T + u * B).max()
    assert 50 * np.abs(x).max() < midway <= record.summary["certificate"]["ultimate_state_bound"]


def test_a_false_certificate_is_caught_by_the_run():
    design = jamloop.design(reactor())
    boast = structs.replace(design.certificate, omega_1=0.998)
    summary, _ = run_unrecorded(prepare(reactor(), structs.replace(design, certificate=boast)))
    assert summary.broken_assumptions == ["the error bound left the certified envelope"]
