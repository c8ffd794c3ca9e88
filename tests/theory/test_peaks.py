"""The bounds on the error, the state and the inputs, against the envelope and against real runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.theory.certificate import ANY_BURST, Certificate, Floor
from jamloop.theory.envelope import peak_bound
from jamloop.theory.linear.model import Model
from jamloop.theory.peaks import (
    envelope_peak,
    input_bounds,
    inputs_stay_inside,
    quantizer_holds,
    state_bound,
)
from support import DATA
from support.scenarios import with_design

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@settings(max_examples=40)
@given(
    omega_1=st.floats(0.2, 0.9),
    omega_a=st.sampled_from([0.95, 1.0, 1.05, 1.3]),
    inflow=st.sampled_from([1e-6, 1.0]),
    feedback=st.sampled_from([0.0, 1e-5]),
    burst=st.integers(0, 8),
    deliveries=st.none() | st.integers(1, 20),
)
def test_the_peak_is_that_of_the_worst_pattern(
    omega_1, omega_a, inflow, feedback, burst, deliveries
):
    certificate = Certificate(omega_1, omega_a, 0.5, 2.0, 0.0, 0.0, inflow=[(ANY_BURST, inflow)])
    certificate = structs.replace(certificate, floors=[Floor(ANY_BURST, 0.0, feedback, 0.9)])
    bound = envelope_peak(certificate, 1.0, burst, deliveries=deliveries)
    if bound is None:
        assert omega_a**burst * omega_1**deliveries > 0.95
        return
    one_round = [True] * burst + [False] * (deliveries or 1)
    rounds = one_round * (1 if deliveries is None else 40)
    patterns = [np.array([False] * start + rounds + [False] * 50) for start in (0, 200)]
    worst = max(peak_bound(certificate, 1.0, lost, burst) for lost in patterns)
    assert worst <= bound
    if omega_a >= 1 and deliveries is None:
        assert bound < 1.2 * worst


NOISE = {"plant.noise": 0.05, "plant.disturbance": 0.01, "plant.randomness": "extreme"}
SETPOINTS = {"control.setpoints": [[10, 30], [45, -30]]}
ELLIPSOID = {"control.scheme": "ellipsoid", "control.levels": 101, "control.tau_max": 2}
ROBUST = {"control.scheme": "robust", "control.burst": 3, "plant.uncertainty": 0.03}
ROBUST |= {"plant.mismatch": {"A": 0.03, "B": -0.03}}


@pytest.mark.parametrize(
    "keys",
    [
        {"control.scheme": "standard"},
        {"control.scheme": "deadbeat"},
        pytest.param(ELLIPSOID | SETPOINTS, marks=pytest.mark.long),
        pytest.param(ELLIPSOID | SETPOINTS | {"control.deadline": 2}, marks=pytest.mark.long),
        pytest.param(ROBUST, marks=pytest.mark.long),
        pytest.param(ROBUST | SETPOINTS | {"control.deadline": 2}, marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("deliveries", [None, 25])
def test_no_run_passes_the_bounds_on_x_and_u(keys, deliveries):
    plant = jamloop.Scenario.from_arrays(1.1, 1, 1, dt=1, time="discrete")
    scenario = with_design(plant.set({"plant.x0": [1], "steps": 150} | NOISE | keys))
    design = jamloop.design(scenario)
    losses = (1.0, 3, keys.get("control.deadline", 1), deliveries)
    most_x = state_bound(design.certificate, *losses)
    most_u = input_bounds(design.certificate, envelope_peak(design.certificate, *losses))
    for start in (0, 1, 20):
        attack = {"kind": "bursts", "bursts": [3], "start": start, "once": deliveries is None}
        record = jamloop.run(scenario.with_attack(attack | {"deliveries": deliveries or 1}))
        assert record.summary["losses"]["longest_burst"] == 3 * losses[2]
        assert np.abs(record.trace.x).max() <= most_x
        assert np.abs(record.trace.u).max() <= most_u[0]


@pytest.mark.long
def test_a_limit_that_a_corner_of_the_box_reaches_is_not_proved_to_hold():
    scenario = jamloop.Scenario.load(DATA / "cases" / "claims" / "saturating_corner.toml")
    experiment = prepare(scenario)
    certificate, model = experiment.design.certificate, experiment.plant.model
    peak = envelope_peak(certificate, model.x0_bound, 12)
    assert not inputs_stay_inside(certificate, model, peak)

    limit = input_bounds(certificate, peak)[0]
    assert inputs_stay_inside(
        certificate, structs.replace(model, input_limit=np.array([limit])), peak
    )
    corner = {"plant.mismatch": {"A": 0.05, "B": -0.05}, "plant.input_limit": float(limit)}
    assert 3.7 < np.abs(jamloop.run(scenario.set(corner)).trace.u).max() < limit


def test_limits_hold_only_on_both_sides_and_only_with_a_bound():
    stored_earlier = Certificate(0.5, 1.1, 0.8, 1.0, 0.0, 0.0)
    certificate = structs.replace(stored_earlier, input_gains=[2.0], input_offsets=[1.0])
    free = Model(np.eye(1), np.eye(1), np.eye(1), dt=1)
    limited = structs.replace(free, input_min=np.array([-3.0]), input_max=np.array([9.0]))
    assert inputs_stay_inside(certificate, limited, 1.0)
    assert not inputs_stay_inside(certificate, limited, 1.1)
    assert inputs_stay_inside(stored_earlier, free, 1.0)
    assert not inputs_stay_inside(stored_earlier, limited, 0.1)


def test_a_quantizer_with_an_exponent_holds_only_its_largest_box():
    model = Model(np.eye(1), np.eye(1), 4 * np.eye(1), dt=1)
    assert quantizer_holds(model, 256, 2.0**124)
    assert not quantizer_holds(model, 256, 2.0**125)
