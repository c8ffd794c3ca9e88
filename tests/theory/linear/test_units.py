"""Design must not depend on the states' units."""

import re

import control
import numpy as np
import pytest

import jamloop
from jamloop.theory.linear.plant import discretize
from support import DATA, SCHEMES
from support.scenarios import bernoulli, reactor

PLANTS = DATA / "cases" / "plants"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def in_units(scale):
    A, B, C = np.array([[0, 1], [1, -0.5]]), np.array([[0], [1]]), np.array([[1, 0]])
    scale = np.array(scale, dtype=float)
    matrices = A * scale[:, None] / scale, B * scale[:, None], C / scale
    return jamloop.Scenario.from_arrays(*matrices, dt=0.05, time="continuous")


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "scale",
    [[1e-6, 1e6], *(pytest.param(s, marks=pytest.mark.slow) for s in ([1e6, 1], [1e-6, 1e-6]))],
    ids=str,
)
@pytest.mark.long
def test_rescaled_states_keep_their_certificate_and_their_bound(scheme, scale):
    settings = {"control.scheme": scheme, "steps": 600}
    settings |= {"control.tau_max": 2, "control.levels": 101} if scheme == "ellipsoid" else {}
    plain = jamloop.design(in_units([1, 1]).set(settings)).certificate
    record = jamloop.run(in_units(scale).set(settings).with_attack(bernoulli(0.01)))
    assert record.summary["certificate"]["max_duty"] > 0.5 * plain.max_duty
    assert record.summary["certificate_applies"]
    assert (record.trace.error <= record.trace.error_bound).all()
    assert record.summary["final_norm"] < 1e-3 * np.abs(record.trace.x).max()

    # Whatever the user sees is in their own coordinates.
    plant, trace = record.scenario.tables["plant"], record.trace
    assert trace.x[0].tolist() == [1, -1]
    np.testing.assert_allclose(trace.y, trace.x @ np.array(plant["C"]).T)
    if scheme != "deadbeat":
        K = np.array(record.scenario.tables["control"]["K"])
        np.testing.assert_allclose(
            trace.u[~trace.sampled], (trace.xhat @ K.T)[~trace.sampled], 1e-6
        )
    assert jamloop.run(record.scenario).trace.index == trace.index


def test_weights_that_the_user_gives_are_in_the_users_units():
    scale, quick = (
        np.array([1e-6, 1e6]),
        {"scheme": "ellipsoid", "certified": False, "tolerance": 1},
    )
    plain = jamloop.design(in_units([1, 1]).set({"control": quick})).control["K"]
    scaled = jamloop.design(in_units(scale).set({"control": quick | {"Q": scale**-2}})).control["K"]
    np.testing.assert_allclose(scaled * scale, plain, rtol=1e-6)


def test_gains_that_the_user_gives_are_too():
    tables, scale = reactor().tables, np.array([2.0**-20, 1, 2.0**20, 1])
    A, B, C = (np.array(tables["plant"][name]) for name in "ABC")
    K, L = (np.array(tables["control"][name]) for name in "KL")
    changes = {"plant.A": A * scale[:, None] / scale, "plant.B": B * scale[:, None]}
    changes |= {"plant.C": C / scale, "control.K": K / scale, "control.L": L * scale[:, None]}
    design = jamloop.design(reactor().set(changes | {"control.scale": scale}))
    assert design.control["L"] == changes["control.L"].tolist()
    assert design.certificate.max_duty == pytest.approx(0.007777, abs=1e-6)


@pytest.mark.parametrize(("name", "duty"), [("resonator", 0.0060), ("pade_1ms", 0.845)])
def test_companion_forms_are_certified_as_their_balanced_twins_are(name, duty):
    summary = jamloop.run(PLANTS / f"{name}.json").summary
    assert summary["certificate"]["max_duty"] >= duty and summary["certificate_applies"]


def test_a_badly_scaled_plant_is_discretized_accurately():
    system = control.ss(control.tf([1e13], [1, 1e5, 1e13]))
    scale = np.array([2.0**22, 1])
    balanced = discretize(system.A * scale / scale[:, None], system.B / scale[:, None], 1e-7)[0]
    found = discretize(system.A, system.B, 1e-7)[0]
    np.testing.assert_allclose(found * scale / scale[:, None], balanced, rtol=1e-9)


HOPELESS = {
    "weak input": ([[1, 0], [0, 0.5]], [1e-13, 1], [1, 1]),
    "twin modes": ([[1.1, 0], [0, 1.1 + 1e-9]], [1, 1], [1, 1]),
    "slow twins": ([[1, 0], [0, 1 - 1e-7]], [1, 1], [1, 1]),
    "explosive": ([[1e14, 1], [0, 0.5]], [1, 1], [1, 1]),
}


@pytest.mark.parametrize("scheme", ["standard", "deadbeat"])
@pytest.mark.parametrize("name", HOPELESS)
def test_no_refusal_blames_a_key_that_was_not_set(scheme, name):
    scenario = jamloop.Scenario.from_arrays(*HOPELESS[name], dt=1, time="discrete")
    try:
        design = jamloop.design(scenario.set({"control.scheme": scheme}))
    except jamloop.InputError as error:
        assert set(re.findall(r"control\.(\w+)", str(error))) <= {"certified"}
    else:
        assert design.certificate.max_duty > 0
