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
NO_WITNESS = {"compleib_he6", "slicot_j100_jet_engine"}


def run_within_bound(scenario):
    record = jamloop.run(scenario)
    assert (record.summary["status"], record.summary["steps"]) == ("completed", 2000)
    assert (record.trace.error <= record.trace.error_bound).all()
    assert record.summary["overflows"] == 0
    return record.summary


def test_standard(plant):
    assert run_within_bound(jamloop.Scenario.load(plant))["certificate_applies"]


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
    assert summary["certificate_applies"] or plant.stem in NO_WITNESS
