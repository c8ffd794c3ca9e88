"""The ellipsoid scheme on plants that are not their model."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, signal

import jamloop
from jamloop.base.json_text import to_json
from jamloop.lab.experiment.experiment import prepare
from jamloop.nodes.journal import FELL_BACK, SAMPLED
from jamloop.protocol.messages import Inputs
from jamloop.protocol.quantizer import decode, encode
from jamloop.theory.linear.plant import discretize, error_bounds
from support import ROOT, SCHEMES, SHARED
from support.commands import cli, sets
from support.loops import Loop, in_real_time
from support.scenarios import bernoulli, envelope, random_plant, reactor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BURSTS = {"kind": "gilbert-elliott", "to_bad": 0.1, "to_good": 0.025}
ATTACKS = {"none": {}, "half": bernoulli(0.5), "bursts": BURSTS}


def seeds(quick, slow):
    return [pytest.param(s, marks=[pytest.mark.slow] * (s >= quick)) for s in range(slow)]


def real(settings, attack=None):
    """Uncertified, so that no test waits for a search. The filter is the same."""
    base = jamloop.Scenario.load("reactor-ellipsoid").with_attack(attack or {})
    return base.set({"steps": 4000, "control.certified": False} | settings)


def true_loop(scenario):
    experiment = prepare(scenario)
    A, B = np.hsplit(experiment.plant.setup.true_plant, [experiment.plant.model.states])
    return A + B @ np.array(experiment.design.control["K"])


@pytest.mark.parametrize("seed", seeds(1, 40))
@pytest.mark.parametrize("attack", ATTACKS)
@pytest.mark.parametrize("mismatch", [0.05, 0.1])
def test_an_unstated_mismatch_is_learnt(mismatch, attack, seed):
    scenario = real({"plant.mismatch": mismatch, "seed": seed}, ATTACKS[attack])
    assert np.abs(linalg.eigvals(true_loop(scenario))).max() < 1
    summary = jamloop.run(scenario).summary
    assert summary["tail_norm"] < 1e-6 and 1 <= summary["zoom_outs"] <= 20
    assert summary["overflows"] <= 20 or attack == "bursts"  # where a jammed one is sent again
    assert summary["samples"] <= 400 or (mismatch, attack) != (0.05, "none")


def test_without_learning_it_diverges():
    summary = jamloop.run(real({"plant.mismatch": 0.05, "control.adapt": False})).summary
    assert summary["status"] == "diverged" and summary["learnt_from"] is None


def test_the_simulated_plant_is_off_by_exactly_the_share_and_no_other_node_knows():
    A, B, C = random_plant(3)
    scenario = jamloop.Scenario.from_arrays(A, B, C, dt=1, time="discrete")
    scenario = scenario.set({"control": {"scheme": "ellipsoid", "certified": False}})
    exact, off, other = (
        prepare(scenario.set(s))
        for s in ({}, {"plant.mismatch": 0.02}, {"plant.mismatch": 0.02, "seed": 1})
    )
    shares = off.plant.setup.true_plant / np.hstack([A, B]) - 1
    np.testing.assert_allclose(np.abs(shares), 0.02)
    assert (off.plant.setup.true_plant != other.plant.setup.true_plant).any()
    for role in ("controller", "trigger", "jammer"):
        assert to_json(off.run_config().configs[role]) == to_json(exact.run_config().configs[role])


@pytest.mark.parametrize("seed", seeds(1, 40))
@pytest.mark.parametrize("attack", ATTACKS)
@pytest.mark.long
def test_a_stated_uncertainty_gives_a_bound_that_holds_on_its_corners(attack, seed):
    stated = {"plant.mismatch": 0.05, "plant.uncertainty": 0.05, "seed": seed}
    record = jamloop.run(real(stated, ATTACKS[attack]))
    assert (record.trace.error <= record.trace.error_bound).all()
    assert record.summary["overflows"] == 0 and record.summary["tail_norm"] < 1e-6
    assert record.summary["bound_not_guaranteed_from"] is record.summary["certificate"] is None


def test_the_set_holds_the_error_on_every_corner_of_a_small_plant():
    A, B, C = np.array([[1.02, 0.1], [-0.05, 0.97]]), np.array([[0.3], [1.0]]), np.eye(1, 2)
    stated = {"plant.uncertainty": {"A": 0.01, "B": [0.05, 0.02]}, "plant.noise": 1e-4}
    scenario = jamloop.Scenario.from_arrays(A, B, C, dt=1, time="discrete")
    scheme = prepare(
        scenario.set(stated | {"control": {"scheme": "ellipsoid", "estimator": "set"}})
    ).scheme
    closest = 0.0
    for signs in itertools.product([-1, 1], repeat=6):
        true = np.hstack([A, B]) + np.reshape(signs, (2, 3)) * [
            [0.01, 0.01, 0.05],
            [0.01, 0.01, 0.02],
        ]
        x, state = np.array([1.0, signs[0]]), scheme.start()
        for step in range(25):
            error = x - state.centre
            closest = max(closest, error @ np.linalg.solve(scheme.matrix(state), error))
            if step % 4 == 0:
                box = scheme.box(state)
                index = encode(C @ x + 1e-4 * signs[step % 6], box, scheme.levels)
                state = scheme.correct(state, decode(index, box, scheme.levels))
            x, state = true @ [*x, *scheme.inputs(state, True)], scheme.hold(state)
    assert 0.5 < closest <= 1


@pytest.mark.parametrize("seed", range(6))
def test_the_discretized_uncertainty_covers_every_plant_within_it(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(3, 3)) * 3, rng.normal(size=(3, 2))
    errors = 0.1 * np.abs(np.hstack([A, B]))
    bounds, nominal = error_bounds(A, B, errors, 0.1), np.hstack(discretize(A, B, 0.1))
    worst = np.zeros_like(bounds)
    for _ in range(200):
        true = np.hstack([A, B]) + errors * rng.choice([-1, 1], errors.shape)
        worst = np.maximum(
            worst, abs(np.hstack(discretize(true[:, :3], true[:, 3:], 0.1)) - nominal)
        )
    assert 0.7 < (worst / bounds).max() <= 1


def test_too_much_uncertainty_is_warned_of():
    assert "the set grows" in jamloop.design(real({"plant.uncertainty": 0.5})).notes[0]


def troubled(**troubles):
    Path("rigs.py").write_text((ROOT / "tests" / "support" / "rigs.py").read_text())
    model = prepare(reactor()).plant.model
    options = {"A": model.A, "B": model.B, "C": model.C} | troubles
    return jamloop.run(
        real({"plant.model": "rigs:Troubled", "plant.options": options, "steps": 1500})
    )


@pytest.mark.parametrize(
    "trouble", [{"outage": [0, 60]}, {"outage": [100, 160]}, {"kick": 600}], ids=str
)
def test_it_recovers_with_no_input_far_beyond_what_the_state_calls_for(trouble):
    record, K = troubled(**trouble), np.array(reactor().tables["control"]["K"])
    trace, first = record.trace, record.summary["learnt_from"]
    assert record.summary["final_norm"] < 1e-6 and np.abs(trace.x).max() < 5
    assert np.abs(trace.u[first:]).max() < 2 * np.abs(trace.x[first:] @ K.T).max()
    assert trace.index[first] == 0 and record.summary["bound_not_guaranteed_from"] <= first


@pytest.mark.long
def test_unstated_noise_is_learnt():
    record = troubled(noise=0.01)
    assert record.summary["tail_norm"] < 0.1 and record.summary["overflows"] < 40


@pytest.mark.long
def test_it_recovers_from_late_inputs_in_real_time():
    def stall(sender, receiver, message):
        return [0.05 if type(message) is Inputs and 20 <= message.step < 30 else 5e-5]

    loop = Loop(in_real_time(reactor("ellipsoid"), 800)).run(stall)
    first_due = next(step for step in loop.steps(SAMPLED) if step >= 20)
    assert loop.steps(FELL_BACK) == list(range(first_due, 30)) != [] and np.abs(loop.x).max() < 2
    assert np.abs(loop.x[-1]).max() < 1e-6


@pytest.mark.long
def test_a_known_limit_is_in_the_prediction():
    record = jamloop.run(reactor("ellipsoid").set({"plant.input_limit": 3, "steps": 1200}))
    summary = record.summary
    assert np.abs(record.trace.u).max() == 3 and summary["final_norm"] < 1e-9
    assert summary["overflows"] == 0 and summary["bound_not_guaranteed_from"] is None
    assert summary["saturated_steps"] > 0 and not summary["certificate_applies"]


def cost_of_lqg(record):
    """The expected cost of an unquantized Kalman filter at the same steps, by its covariances."""
    model, K = (
        prepare(record.scenario).plant.model,
        np.array(record.scenario.tables["control"]["K"]),
    )
    A, B, C, W, V = model.A, model.B, model.C, 1e-6 * np.eye(4), 1e-4 * np.eye(2)
    error, estimate, costs = np.eye(4), np.zeros((4, 4)), []
    for delivered in record.trace.delivered:
        if delivered:
            learnt = error @ C.T @ np.linalg.solve(C @ error @ C.T + V, C @ error)
            error, estimate = (error + error.T - learnt - learnt.T) / 2, estimate + learnt
        costs.append(np.trace(error + estimate) + np.trace(K @ estimate @ K.T))
        error, estimate = A @ error @ A.T + W, (A + B @ K) @ estimate @ (A + B @ K).T
    return np.mean(costs[1000:])


@pytest.mark.parametrize("jamming", [pytest.param(0.0, marks=pytest.mark.slow), 0.9])
@pytest.mark.long
def test_under_gaussian_noise_it_is_close_to_lqg_and_gains_from_sampling(jamming):
    costs = []
    for tau_max in (20, 1):
        gaussian = {"plant.noise_std": 0.01, "plant.disturbance_std": 0.001, "steps": 20_000}
        record = jamloop.run(real(gaussian | {"control.tau_max": tau_max}, bernoulli(jamming)))
        trace, K = record.trace, np.array(record.scenario.tables["control"]["K"])
        costs.append(
            (trace.x**2).sum(axis=1)[1000:].mean() + (trace.u**2).sum(axis=1)[1000:].mean()
        )
        assert 0.8 < costs[-1] / cost_of_lqg(record) < 1.3
        np.testing.assert_allclose(trace.u, trace.xhat @ K.T, atol=1e-12)
        assert (trace.error <= trace.error_bound).all()
        assert record.summary["bound_not_guaranteed_from"] == 0
    assert costs[1] < costs[0]


def test_gaussian_draws_have_the_deviation_of_each_entry():
    gaussian = {
        "plant.noise_std": [0.01, 0],
        "plant.disturbance_std": [0, 0, 0, 1e-3],
        "steps": 3000,
    }
    scenario = reactor().set(gaussian)
    trace, model = jamloop.run(scenario).trace, prepare(scenario).plant.model
    v, w = (
        trace.y - trace.x @ model.C.T,
        trace.x[1:] - trace.x[:-1] @ model.A.T - trace.u[:-1] @ model.B.T,
    )
    np.testing.assert_allclose(
        [*v.std(axis=0), *w.std(axis=0)], [0.01, 0, 0, 0, 0, 1e-3], 0.05, 1e-9
    )
    assert np.abs(v).max() > 0.03


@pytest.mark.long
def test_setpoints_are_tracked_with_no_steady_error_and_keep_the_certificate():
    steps = {"control.setpoints": [[100, 1.0, -0.5], [1500, 0.0, 2e3]], "steps": 3000}
    record = jamloop.run(reactor("ellipsoid").set(steps).with_attack(bernoulli(0.5)))
    np.testing.assert_allclose(record.trace.y[[1499, -1]], [[1, -0.5], [0, 2e3]], atol=1e-5)
    assert record.summary["certificate_applies"] and record.summary["tail_distance"] < 1e-4
    assert (record.trace.error_bound <= envelope(record)).all() and record.summary["samples"] < 400


@pytest.mark.parametrize(
    ("plant", "setpoints", "words"),
    [
        ((0.5, 1, [[1], [2]]), [[0, 1, 1]], "2 outputs, and too few inputs"),
        (signal.tf2ss([1, -1], [1, 0, -0.25])[:3], [[0, 1]], "a zero at s = 0"),
        ((0.5, 1, 1), [[0, 1], [5, 10]], "row 2: holding it takes u1 = 5"),
        ((0.5, 1, 1), [[5, 1], [5, 2]], "whole numbers that rise"),
        ((0.5, 1, 1), [5, 1], r"\[\[step, y1\]"),
    ],
)
def test_a_setpoint_that_cannot_be_held_is_refused_with_its_cause(plant, setpoints, words):
    scenario = jamloop.Scenario.from_arrays(*plant, dt=1, time="discrete")
    control = {"scheme": "ellipsoid", "setpoints": setpoints}
    with pytest.raises(jamloop.InputError, match=words):
        jamloop.design(scenario.set({"control": control, "plant.input_limit": 2}))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("key", ["mismatch", "noise_std", "disturbance_std"])
def test_no_certificate_is_shown_for_a_plant_that_it_does_not_cover(scheme, key):
    reactor(scheme).set({f"plant.{key}": 1e-4, "steps": 50}).save("s.toml")
    for command in (
        ["design"],
        ["run", "--in-process", "--no-plot"],
        ["attack", "check", "--scenario"],
    ):
        assert "stable while" not in cli(*command, "s.toml").stdout
    summary = jamloop.run("s.toml").summary
    assert summary["status"] == "completed" and summary["bound_not_guaranteed_from"] == 0
    assert (
        not summary["certificate_applies"]
        and "no certificate covers" in summary["broken_assumptions"][0]
    )


def test_a_scheme_that_cannot_use_a_key_says_so():
    told = cli("design", *sets({"plant.uncertainty": 0.01, "plant.input_limit": 3})).stderr
    assert "cannot use plant.uncertainty" in told and "cannot use plant.input_limit" in told
    with pytest.raises(jamloop.InputError, match=r"cannot use control.setpoints.*can: ellipsoid"):
        jamloop.design(reactor().set({"control.setpoints": [[0, 1, 1]]}))
    assert np.abs(jamloop.run(reactor("deadbeat").set({"plant.input_limit": 9})).trace.u).max() == 9


@pytest.mark.parametrize(
    "signs",
    [
        pytest.param(signs, marks=[pytest.mark.slow] * (signs != (1, -1, 1)))
        for signs in itertools.product([-1, 1], repeat=3)
    ],
    ids=str,
)
def test_the_nonlinear_pendulum_stays_up_with_its_masses_and_length_off(signs):
    nominal = {"cart_mass": 1.0, "bob_mass": 0.2, "length": 0.5}
    options = {k: v * (1 + 0.3 * s) for (k, v), s in zip(nominal.items(), signs, strict=True)}
    scenario = jamloop.Scenario.load("pendulum-nonlinear").set({"plant.options": options})
    record = jamloop.run(scenario.set({"control.certified": False}))
    assert record.scenario.tables["plant"]["disturbance"] == 0
    assert np.abs(record.trace.x[:, 2]).max() < 0.5 and record.summary["final_norm"] < 0.01
    if signs == (1, 1, 1):
        # Predicting by so wrong a model for five steps leaves a swing that takes a minute to die.
        record = jamloop.run(record.scenario.set({"control.tau_max": 1}))
    assert record.summary["final_norm"] < 1e-3


SMALL_CONTINUOUS = [
    *("compleib_rea2", "ctms_ball_and_beam", "ctms_dc_motor_position", "ctms_inverted_pendulum"),
    *("etcetera_batch_reactor", "quadruple_tank_nmp", "slicot_laub_ex2"),
]


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", SMALL_CONTINUOUS)
def test_published_plants_converge_about_as_fast_as_their_closed_loops(name, seed):
    settings = {"control.scheme": "ellipsoid", "plant.mismatch": 0.02, "steps": 4000, "seed": seed}
    scenario = jamloop.Scenario.load(SHARED / "plants" / f"{name}.json").set(settings)
    trace = jamloop.run(scenario.with_attack(bernoulli(0.3))).trace
    ideal = np.abs(np.linalg.matrix_power(true_loop(scenario), 3000) @ trace.x[0]).max()
    # There the estimate of four chained integrators lags so far that x decays a quarter slower.
    factor = 15 if (name, seed) == ("ctms_ball_and_beam", 0) else 3
    assert np.abs(trace.x[-1]).max() < max(factor * ideal, 1e-12)
