"""No run may leave the envelope that its certificate states, and no verdict may belie its run."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg

import jamloop
from jamloop.theory.envelope import rounding_dies_out
from jamloop.theory.peaks import input_bounds
from support import DATA, SCHEMES
from support.commands import cli
from support.scenarios import bernoulli, envelope, reactor, with_design

CASES = DATA / "cases" / "certificates"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def awkward_scenario(seed, scheme):
    """Repeated poles, companion forms, odd units, and up to the most levels that there can be."""
    rng = np.random.default_rng(seed)
    n, form = int(rng.integers(1, 5)), seed % 4
    pole = rng.choice([0.5, 0.9, 0.99, 1.0, 1.02, 1.2])
    poles = np.full(n, pole) if seed % 3 else pole * rng.uniform(0.7, 1, n)
    A = np.diag(poles) + rng.choice([0.01, 1]) * np.eye(n, k=1)
    B, C = np.eye(n)[:, -1:], np.eye(n)[: rng.choice([1, n])]
    if form == 1:
        A = linalg.companion(np.poly(poles))[::-1, ::-1]
    elif form > 1:
        T = rng.normal(size=(n, n)) if form == 2 else np.diag(10.0 ** rng.integers(-3, 4, n))
        A, B, C = T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T)
    control = {"scheme": scheme, "levels": 2 ** int(rng.choice([7, 12, 24, 40]))}
    control["tau_max"] = int(rng.choice([1, 1, 2, 8]))
    noise = float(rng.choice([0, 0, 1e-9, 1e-3]))
    world = {"plant.noise": noise, "plant.disturbance": noise / 10, "plant.randomness": "extreme"}
    scenario = jamloop.Scenario.from_arrays(A, B, C, dt=1, time="discrete")
    return scenario.set({"control": control, "seed": seed, "steps": 2500} | world)


ATTACKS = [
    {"intervals": [[2, 2500]]},
    {"intervals": [[800, 1700]]},  # from the rounding floor
    {"kind": "greedy", "kappa": 3},
    {"kind": "hoarder", "burst": 60},
]
QUICK_SEEDS = {"standard": (1, 4, 13, 15), "deadbeat": (1, 4, 12), "ellipsoid": (3, 6)}


@pytest.mark.parametrize(
    ("scheme", "seed"),
    [
        pytest.param(scheme, seed, marks=[] if seed in QUICK_SEEDS[scheme] else pytest.mark.slow)
        for scheme in SCHEMES
        for seed in range(200)
    ],
)
def test_the_running_scheme_keeps_to_its_envelope(scheme, seed):
    try:
        scenario = with_design(awkward_scenario(seed, scheme))
    except jamloop.InputError:
        scenario = None
    if scenario is None or jamloop.design(scenario).certificate is None:
        assert seed not in QUICK_SEEDS[scheme]
        pytest.skip("this design has no certificate")
    for attack in ATTACKS:
        record = jamloop.run(scenario.with_attack(attack))
        summary, bounds = record.summary, record.trace.error_bound
        assert (record.trace.error <= bounds).all() and summary["overflows"] == 0
        assert (bounds <= envelope(record) * (1 + 1e-9)).all()
        if rounding_dies_out(jamloop.design(scenario).certificate):  # else it is held to less
            assert not any("envelope" in reason for reason in summary["broken_assumptions"])
        assert bounds.max() <= (summary["losses"]["peak_bound"] or np.inf)
        certificate, peak = jamloop.design(scenario).certificate, bounds.max()
        assert summary["state_peak"] <= certificate.state_gain * peak + certificate.state_offset
        inputs = np.abs(record.trace.u).reshape(-1, len(certificate.input_gains))
        assert (inputs <= input_bounds(certificate, peak)).all()


@pytest.mark.long
def test_a_filter_whose_rounding_outgrows_the_plant_gets_no_certificate():
    with pytest.warns(UserWarning, match="no certificate"):
        record = jamloop.run(CASES / "lag4.toml")
    bounds = record.trace.error_bound
    assert (bounds[4000] / bounds[3000]) ** 1e-3 == pytest.approx(1.0113, abs=5e-4)
    assert record.summary["certificate"] is None and not record.summary["certificate_applies"]


@pytest.mark.long
def test_under_noise_a_burst_beyond_the_stated_ones_voids_the_certificate():
    scenario = jamloop.Scenario.load(DATA / "format-1" / "record").set({"steps": 1100})
    covered, longer = (
        jamloop.run(scenario.with_attack({"intervals": [[0, end]]})).summary for end in (1024, 1025)
    )
    assert covered["certificate"]["inflow"][-1][0] == 1024
    assert covered["certificate_applies"] and covered["losses"]["peak_bound"] > 0
    assert "a burst of 1025 losses" in longer["broken_assumptions"][0]
    assert longer["losses"]["peak_bound"] is longer["losses"]["ultimate_bound"] is None


@pytest.mark.long
def test_credit_that_was_saved_on_the_floor_is_not_counted():
    reactor("ellipsoid").set({"steps": 18_400}).save("s.toml")
    check = ("attack", "check", CASES / "late_burst.csv", "s.toml")
    promised = json.loads(cli(*check, "--json").stdout)
    assert cli(*check).stdout.startswith("verdict      not certified")
    record = jamloop.run(jamloop.Scenario.load("s.toml").with_attack(CASES / "late_burst.csv"))
    summary, losses = record.summary, record.summary["losses"]
    assert summary["status"] == "diverged" and not summary["certificate_applies"]
    assert promised["kappa"] == 0 and promised["ultimate_bound"] is losses["ultimate_bound"] is None
    assert 1e14 < record.trace.error_bound.max() <= losses["peak_bound"] <= promised["peak_bound"]


@pytest.mark.long
def test_the_peak_of_the_standard_scheme_is_nearly_reached():
    """Its range follows the certificate's own recursion, even when it starts from the floor."""
    record = jamloop.run(
        reactor().set({"steps": 60_400}).with_attack({"intervals": [[60_000, 60_340]]})
    )
    losses = record.summary["losses"]
    assert losses["kappa"] == 0 and record.summary["certificate_applies"]
    assert 10 < record.trace.error_bound.max() <= losses["peak_bound"]
    assert losses["peak_bound"] < 3 * record.trace.error_bound.max()


RIG = """
class Rig:
    def __init__(self, dt, x0, start, hidden):
        self.x, self.step, self.hidden = start, 0, hidden
    def measure(self): return [self.x / 2]
    def apply(self, u): self.x, self.step = 1.01 * self.x + u[0], self.step + 1
    def stop(self): pass
    def state(self): return None if self.step in self.hidden else [self.x]
"""


@pytest.mark.parametrize(
    ("start", "hidden", "words"),
    [
        (0.9, [], None),
        (1.0001, [], "x0 was outside x0_bound"),
        (0.9, list(range(49)), "state is unknown"),
        (0.9, [20], "state is unknown"),
    ],
)
def test_assumptions_are_judged_from_what_the_plant_showed(start, hidden, words):
    Path("shy.py").write_text(RIG)
    rig = {"plant.model": "shy:Rig", "plant.options": {"start": start, "hidden": hidden}}
    scenario = jamloop.Scenario.from_arrays(1.01, 1, 0.5, dt=1, time="discrete").set(rig)
    summary = jamloop.run(scenario.set({"steps": 50})).summary
    assert summary["certificate_applies"] == (words is None)
    assert words is None or words in summary["broken_assumptions"][0]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.long
def test_a_plant_that_comes_to_rest_by_itself_bears_any_attack(scheme):
    scenario = jamloop.Scenario.load(DATA / "cases" / "plants" / "shift_register.json")
    for attack in ({"intervals": [[100, 105]]}, bernoulli(1.0)):
        summary = jamloop.run(scenario.set({"control.scheme": scheme}).with_attack(attack)).summary
        assert summary["certificate"]["max_duty"] > 1 - 1e-9
        assert summary["certificate_applies"] and summary["losses"]["peak_bound"] < 1e3
