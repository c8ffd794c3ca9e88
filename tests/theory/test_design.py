import json

import control
import numpy as np
import pytest

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.theory.linear.plant import discretize
from jamloop.theory.schemes.deadbeat.nilpotent import deadbeat_gain, smallest_deadbeat_gain
from support.scenarios import norm, random_plant, reactor

PAPER = {"levels": 101, "sigma": 0.0343, "tau_max": 20}


def bare_reactor(**control):
    return reactor().set({"control": control})


@pytest.mark.parametrize("seed", range(8))
def test_discretization_and_lqr_agree_with_python_control(seed):
    A, B, C = random_plant(seed, most_states=6)
    A = 30 * (A - np.eye(len(A)))
    theirs = control.ss(A, B, C, 0).sample(0.05)
    np.testing.assert_allclose(discretize(A, B, 0.05)[0], theirs.A, atol=1e-13)
    np.testing.assert_allclose(discretize(A, B, 0.05)[1], theirs.B, atol=1e-13)
    Q = np.arange(1.0, len(A) + 1)
    weights = {"scheme": "ellipsoid", "certified": False, "tolerance": 0.1, "Q": Q, "R": 0.3}
    scenario = jamloop.Scenario.from_arrays(A, B, C, dt=0.05, time="continuous")
    K = jamloop.design(scenario.set({"control": weights})).control["K"]
    expected, _, _ = control.dlqr(theirs, np.diag(Q), 0.3 * np.eye(B.shape[1]))
    np.testing.assert_allclose(K, -expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("scheme", "reachable"), [("standard", 0.00775), ("deadbeat", 0.0125)])
def test_the_designed_certificate_beats_the_papers(scheme, reachable):
    """The least of the local optima in docs/measurements.md; the processor decides which."""
    design = jamloop.design(bare_reactor(scheme=scheme, **PAPER))
    assert design.certificate.max_duty > reachable
    assert design.control.items() >= PAPER.items()


def test_the_deadbeat_gain_is_the_papers_but_for_its_misprint():
    design = jamloop.design(reactor("deadbeat").set({"control.K": "auto", "control.eta": "auto"}))
    assert design.control["eta"] == 2
    printed = [[288.3, 233.4, 0.0271, -1429.4], [1945.2, -1.9, 94.7, -84.7]]  # not 1000.0
    np.testing.assert_allclose(design.control["K"], printed, atol=0.06)


@pytest.mark.parametrize("seed", range(20))
def test_deadbeat_gains_are_nilpotent_at_every_allowed_length(seed):
    rng = np.random.default_rng(seed)
    n, m = int(rng.integers(2, 8)), int(rng.integers(1, 4))
    A, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m))
    fastest, least = deadbeat_gain(A, B)
    assert least == -(-n // m)
    for eta in range(least, n + 1):
        K = smallest_deadbeat_gain(A, B, eta)
        assert norm(np.linalg.matrix_power(A + B @ K, eta)) < 1e-6
        assert norm(K) <= norm(fastest)


def test_a_design_from_nothing_is_deterministic_and_skips_samples(processes):
    scenario = bare_reactor()
    record = jamloop.run(scenario)
    filled = record.scenario.tables["control"]
    scenario.save("s.toml")
    printed = processes.jamloop("design", "s.toml", "--json").finish()[1]
    assert json.loads(printed[printed.index("{") :])["control"] == filled  # after its progress
    assert record.summary["certificate_applies"]
    assert record.summary["samples"] < 0.6 * 400


def test_the_smallest_workable_n_is_named_and_works():
    with pytest.raises(jamloop.InputError, match=r"smallest N that works is (\d+)") as refused:
        jamloop.design(reactor().set({"control.levels": 5, "control.sigma": "auto"}))
    smallest = int(str(refused.value).split("works is ")[1].split(",")[0])
    assert jamloop.design(
        reactor().set({"control.levels": smallest, "control.sigma": "auto"})
    ).certificate
    with pytest.raises(jamloop.InputError):
        jamloop.design(reactor().set({"control.levels": smallest - 1, "control.sigma": "auto"}))


@pytest.mark.parametrize(
    ("B", "C", "message"),
    [
        ([0, 1], [1, 1], r"not stabilizable.*z = 1\.5"),
        ([1, 1], [0, 1], r"not detectable.*z = 1\.5"),
    ],
)
def test_the_mode_at_fault_is_named(B, C, message):
    plant = jamloop.Scenario.from_arrays(np.diag([1.5, 0.5]), B, C, dt=1, time="discrete")
    with pytest.raises(jamloop.InputError, match=message):
        jamloop.design(plant)


def test_stabilizable_and_detectable_is_enough_except_for_deadbeat():
    plant = jamloop.Scenario.from_arrays(np.diag([1.1, 0.5]), [1, 0], [1, 0], dt=1, time="discrete")
    assert jamloop.run(plant.set({"steps": 600})).summary["final_norm"] < 1e-6
    with pytest.raises(jamloop.InputError, match=r"uncontrollable.*z = 0\.5"):
        jamloop.design(plant.set({"control.scheme": "deadbeat"}))


def test_the_data_rate_limit():
    assert prepare(reactor()).data_rate_limit == pytest.approx(0.978, abs=5e-4)
    doubling = jamloop.Scenario.from_arrays(2, 1, 1, dt=1, time="discrete")
    hasty = prepare(doubling.set({"control.levels": 64, "control.tau_max": 20}))
    assert hasty.design.certificate.max_duty < hasty.data_rate_limit == pytest.approx(1 - 1 / 6)
