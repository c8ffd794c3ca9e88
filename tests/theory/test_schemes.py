"""What each scheme promises, checked on whole runs in memory."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.nodes.coder import Coder
from jamloop.protocol.quantizer import index_to_bytes
from support import SCHEMES
from support.scenarios import bernoulli, envelope, norm, random_scenario, reactor, with_design

SEEDS = st.integers(0, 10**6)
SIZES = st.sampled_from([0.0, 1e-6, 1e-2])
ATTACKS = st.builds(bernoulli, st.sampled_from([0.0, 0.05, 0.5])) | st.just(
    {"kind": "gilbert-elliott", "to_bad": 0.05, "to_good": 0.1}
)


def run_unless_ill_conditioned(scenario):
    try:
        return jamloop.run(scenario)
    except jamloop.InputError as error:
        assume("too ill-conditioned" not in str(error))
        raise


def noisy(scenario, disturbance, noise):
    levels = {"plant.disturbance": disturbance, "plant.noise": noise}
    return scenario.set(levels | {"plant.randomness": "extreme"})


@pytest.mark.parametrize("scheme", SCHEMES)
@settings(max_examples=25)
@given(SEEDS, ATTACKS, SIZES, SIZES)
def test_the_error_stays_within_its_bound(scheme, seed, attack, disturbance, noise):
    scenario = noisy(random_scenario(seed, scheme), disturbance, noise).with_attack(attack)
    record = run_unless_ill_conditioned(scenario)
    trace = record.trace
    assert (np.abs(trace.x - trace.xhat).max(axis=1) <= trace.error_bound).all()
    assert 0 not in trace.index
    if record.summary["certificate"]:
        assert (trace.error_bound <= envelope(record) * (1 + 1e-9)).all()


@pytest.mark.parametrize("scheme", ["standard", "deadbeat"])
@settings(max_examples=25)
@given(SEEDS, ATTACKS, SIZES)
def test_the_held_sample_stays_within_sigma_e_of_y(scheme, seed, attack, disturbance):
    scenario = noisy(random_scenario(2 * seed + 1, scheme), disturbance, 0).with_attack(attack)
    record = run_unless_ill_conditioned(scenario)
    tables, trace = record.scenario.tables, record.trace
    C, N, sigma = np.array(tables["plant"]["C"]), 255, tables["control"]["sigma"]
    for step, y in enumerate(trace.y):
        if trace.delivered[step]:
            E = norm(C) * trace.error_bound[step]
            cells = np.array([(trace.index[step] - 1) // N**i % N for i in range(len(C))])
            q = C @ trace.xhat[step] + E * ((2 * cells + 1) / N - 1)
        if not trace.lost[step]:
            assert np.abs(q - y).max() <= sigma * E * (1 + 1e-9)


@settings(max_examples=15)
@given(SEEDS, ATTACKS, SIZES, SIZES)
@pytest.mark.long
def test_the_error_stays_inside_the_ellipsoid(seed, attack, disturbance, noise):
    scenario = noisy(random_scenario(seed, "ellipsoid"), disturbance, noise).with_attack(attack)
    trace, coder = jamloop.run(scenario).trace, Coder(prepare(scenario).scheme, "hold")
    for step, error in enumerate(trace.x - trace.xhat):
        assert error @ np.linalg.solve(coder.scheme.matrix(coder.state), error) <= 1 + 1e-9
        if trace.delivered[step]:
            coder.accept(index_to_bytes(trace.index[step]))
        else:
            (coder.predict if trace.sampled[step] else coder.hold)()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.long
def test_the_ultimate_bounds_hold_under_extreme_noise(scheme):
    steps = 3000 if scheme == "ellipsoid" else 12_000
    scenario = noisy(reactor(scheme), 1e-5, 1e-4).set({"steps": steps})
    calm = jamloop.run(scenario)
    terms, end = calm.summary["certificate"], slice(-1000, None)
    assert 0 < calm.trace.error_bound[end].max() <= terms["ultimate_bound"] * (1 + 1e-3) < 1e3
    assert np.abs(calm.trace.x[end]).max() <= terms["ultimate_state_bound"]
    attacked = jamloop.run(scenario.with_attack({"kind": "greedy", "duty": terms["max_duty"] / 2}))
    assert (attacked.trace.error_bound <= envelope(attacked) * (1 + 1e-6)).all()
    assert attacked.trace.error_bound[end].max() <= attacked.summary["losses"]["ultimate_bound"]


def test_a_budget_from_step_0_alone_gives_no_ultimate_bound():
    """A jammer that saves up stays inside κ + s·d with κ = 0, and the range still explodes."""
    scenario = noisy(reactor(), 1e-5, 0).set({"steps": 12_000})
    record = jamloop.run(scenario.with_attack({"kind": "hoarder", "burst": 70}))
    assert record.summary["losses"]["kappa"] == 0
    peak = record.trace.error_bound[6000:].max()
    assert 1e4 * record.summary["certificate"]["ultimate_bound"] < peak
    assert peak <= record.summary["losses"]["ultimate_bound"]


@pytest.mark.parametrize("randomness", ["uniform", "extreme"])
def test_noise_is_seeded_and_bounded(randomness):
    scenario = reactor().set({"plant.noise": 0.01, "plant.randomness": randomness})
    first, again, other = (jamloop.run(scenario.set({"seed": s})).trace for s in (1, 1, 2))
    assert (first.y == again.y).all() and (first.y != other.y).any()
    v = np.abs(first.y - first.x @ np.array(scenario.tables["plant"]["C"]).T)
    assert v.max() == pytest.approx(0.01, rel=0.02)
    assert v.mean() == pytest.approx(0.01 if randomness == "extreme" else 0.005, rel=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", ["greedy", "hoarder"])
@pytest.mark.long
def test_adaptive_jammers_just_below_the_certified_duty_stay_in_the_envelope(scheme, kind):
    record = jamloop.run(
        reactor(scheme).set({"steps": 6000}).with_attack({"kind": kind, "kappa": 2})
    )
    terms, steps = record.summary["certificate"], np.arange(6000)
    cost, duty = terms["omega_a"] / terms["omega_1"], 0.99 * terms["max_duty"]
    certified = terms["gain"] * cost**2 * (terms["omega_1"] * cost**duty) ** steps
    assert (record.trace.error_bound <= certified).all()
    assert record.summary["lost"] > 0.7 * duty * 6000


@pytest.mark.filterwarnings("ignore:.*above plant.x0_bound")
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.long
def test_a_start_outside_the_bound_overflows_and_recovers(scheme):
    record = jamloop.run(reactor(scheme).set({"plant.x0": [300, -200, 100, 50], "steps": 6000}))
    summary, trace = record.summary, record.trace
    assert 0 < summary["overflows"] == trace.index.count(0) < 40
    assert not summary["certificate_applies"]
    assert (trace.error <= trace.error_bound)[-1000:].all()
    assert summary["final_norm"] < 1e-3 * 300


def test_the_printed_deadbeat_trigger_never_skips_on_the_reactor():
    printed = jamloop.run(reactor("deadbeat").set({"control.trigger": "printed"}))
    assert printed.summary["samples"] == 400 > jamloop.run(reactor("deadbeat")).summary["samples"]


@pytest.mark.parametrize("eta", [2, 3, 4])
def test_every_deadbeat_input_is_recorded(eta):
    longer = {"control.eta": eta} | {f"control.{key}": "auto" for key in ("K", "M", "gamma")}
    scenario = reactor("deadbeat").set({"steps": 50} | (longer if eta > 2 else {}))
    experiment = prepare(scenario := with_design(scenario))
    model, trace = experiment.plant.model, jamloop.run(scenario).trace
    x = trace.x[:-1]
    for u in np.split(trace.u[:-1], eta, axis=1):
        x = x @ model.A.T + u @ model.B.T
    np.testing.assert_allclose(x, trace.x[1:], atol=1e-10)
    assert trace.time[1] == pytest.approx(eta * 0.005)


@pytest.mark.parametrize("period", [1, 3, 8])
def test_the_periodic_baseline_keeps_its_period_and_its_bound(period):
    record = jamloop.run(reactor().set({"control.scheme": "periodic", "control.period": period}))
    assert np.flatnonzero(record.trace.sampled).tolist() == list(range(0, 400, period))
    assert (record.trace.error <= record.trace.error_bound).all()
    assert bool(record.summary["certificate"]) == (period == 1)
