import pytest

import jamloop
from support import shared_files
from support.scenarios import bernoulli

pytestmark = [
    pytest.mark.parametrize("plant", shared_files("plants/*.json")),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

NO_DEADBEAT = {
    "compleib_rea4": "uncontrollable",
    "slicot_laub_ex2": "uncontrollable",
    "compleib_he6": "ill-conditioned",
    "slicot_j100_jet_engine": "ill-conditioned",
}
# The certified duties of docs/measurements.md, in percent.
ELLIPSOID = {
    "compleib_dis5": 88.6,
    "compleib_he6": 0.02,
    "compleib_rea2": 84.3,
    "compleib_rea4": 100,
    "ctms_ball_and_beam": 17.4,
    "ctms_dc_motor_position": 99.8,
    "ctms_inverted_pendulum": 59.8,
    "etcetera_batch_reactor": 88.0,
    "ncsbench_robot": 32.8,
    "quadruple_tank_nmp": 100,
    "slicot_j100_jet_engine": 83.9,
    "slicot_laub_ex2": 30.2,
}


def run_within_bound(scenario):
    record = jamloop.run(scenario)
    assert (record.summary["status"], record.summary["steps"]) == ("completed", 2000)
    assert (record.trace.error <= record.trace.error_bound).all()
    assert record.summary["overflows"] == 0
    return record.summary


@pytest.mark.long
def test_standard(plant):
    assert run_within_bound(jamloop.Scenario.load(plant))["certificate_applies"]


@pytest.mark.long
def test_deadbeat(plant):
    scenario = jamloop.Scenario.load(plant).set({"control.scheme": "deadbeat"})
    if plant.stem in NO_DEADBEAT:
        with pytest.raises(jamloop.InputError, match=NO_DEADBEAT[plant.stem]):
            jamloop.design(scenario)
    else:
        assert run_within_bound(scenario)["certificate_applies"]


@pytest.mark.slow
def test_ellipsoid_under_jamming(plant):
    scenario = jamloop.Scenario.load(plant).set({"control.scheme": "ellipsoid"})
    summary = run_within_bound(scenario.with_attack(bernoulli(0.3)))
    assert summary["certificate_applies"]
    assert 100 * summary["certificate"]["max_duty"] >= 0.99 * ELLIPSOID[plant.stem]
