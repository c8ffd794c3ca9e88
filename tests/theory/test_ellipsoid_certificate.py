import copy

import mpmath
import numpy as np
import pytest
from scipy import linalg

import jamloop
from jamloop.lab.experiment.experiment import prepare
from support.scenarios import reactor


def gap_map(experiment, P, gap, matrix=np.array, inverse=np.linalg.inv, dot=np.matmul):
    """F_k as docs/theory/ellipsoid.md writes it, in whichever arithmetic is passed."""
    control, model = experiment.design.control, experiment.plant.model
    A, C, share = matrix(model.A.tolist()), matrix(model.C.tolist()), control["lambda"]
    power = np.linalg.matrix_power(A, gap) if matrix is np.array else A**gap
    S = (1 + control["mu"]) * dot(dot(power, P), power.T)
    for i in range(model.states):
        S[i, i] *= 1 + 1e-10
    seen = dot(dot(C, S), C.T)
    innovation = seen / (1 - share)
    for i in range(model.outputs):
        innovation[i, i] += model.outputs * seen[i, i] / control["levels"] ** 2 / share
    S = S / (1 - share)
    return S - dot(dot(dot(dot(S, C.T), inverse(innovation)), C), S)


def log_target(experiment, gap):
    terms, waited = experiment.design.certificate, min(gap, experiment.scheme.tau_max)
    return waited * np.log(terms.omega_1) + (gap - waited) * np.log(terms.omega_a)


@pytest.fixture(scope="module")
def experiment():
    return prepare(reactor("ellipsoid"))


def test_the_reactor_is_certified_against_ninety_percent(experiment):
    assert 0.90 <= experiment.design.certificate.max_duty < experiment.data_rate_limit


@pytest.mark.parametrize("gap", [1, 7, 19, 20, 21, 22, 33, 100, 1500, 20_021, 300_000])
def test_the_witness_holds_in_exact_arithmetic_even_past_its_horizon(experiment, gap):
    witness = experiment.design.control["witness"]
    target = witness["P"][sum(shortest <= gap for shortest in witness["gaps"]) - 1]
    with mpmath.workdps(60):
        whiten = mpmath.inverse(mpmath.cholesky(mpmath.matrix(target)))
        for P in witness["P"]:
            after = gap_map(
                experiment, mpmath.matrix(P), gap, mpmath.matrix, mpmath.inverse, lambda a, b: a * b
            )
            scaled = whiten * after * whiten.T / mpmath.exp(2 * log_target(experiment, gap))
            assert np.linalg.eigvalsh(np.array(scaled.tolist(), dtype=float)).max() <= 1


def test_an_adversarial_search_over_gaps_never_beats_the_certificate(experiment):
    """A beam search for the sequence that makes the set largest against its certified size."""
    witness = experiment.design.control["witness"]
    shapes = np.array(witness["P"])
    beam, worst = [(P, 0.0) for P in shapes], 0.0
    for _ in range(12):
        reached = []
        for P, _ in beam:
            for gap in (1, 3, 8, 14, 18, 19, 20, 21, 23, 30, 60, 200):
                after = gap_map(experiment, P, gap) / np.exp(2 * log_target(experiment, gap))
                target = shapes[np.searchsorted(witness["gaps"], gap, side="right") - 1]
                reached.append((after, linalg.eigvalsh(after, target).max()))
        beam = sorted(reached, key=lambda entry: -entry[1])[:20]
        worst = max(worst, beam[0][1])
    assert 0.99 < worst <= 1


def test_the_nodes_run_the_filter_that_was_certified(experiment):
    scheme = experiment.scheme
    state, P, A = scheme.start(), 4 * np.eye(4), experiment.plant.model.A
    P = gap_map(experiment, P, 0)
    for gap in (5, 20, 47, 1, 20):
        state = scheme.correct(state, scheme.box(state)[0])
        for age in range(gap):
            state = scheme.hold(state) if age < 20 else scheme.coast(state)
        power = np.linalg.matrix_power(A, gap)
        S = (1 + experiment.design.control["mu"]) * power @ P @ power.T
        assert state.bound == pytest.approx(np.sqrt(S.diagonal().max()), rel=1e-6)
        P = gap_map(experiment, P, gap)


def scaled_shape(witness):
    witness["P"][3] = (0.3 * np.array(witness["P"][3])).tolist()


def skewed_shape(witness):
    witness["P"][0][0][1] *= 1.001


@pytest.mark.parametrize(
    ("tamper", "message"),
    [
        (lambda w: w.update(omega_1=w["omega_1"] - 1e-5), "can grow more"),
        (lambda w: w.update(omega_a=w["omega_a"] - 2e-4), "beyond|can grow more"),
        (lambda w: w.update(horizon=50), "beyond 50 steps"),
        (lambda w: w.update(P=[np.eye(4).tolist()] * len(w["P"])), "can grow more"),
        (lambda w: w.update(P=(-np.array(w["P"])).tolist()), "positive definite"),
        (lambda w: w.update(gaps=w["gaps"][1:], P=w["P"][1:]), "rise from 1"),
        (scaled_shape, "can grow more"),
        (skewed_shape, "symmetric|positive definite"),
    ],
)
def test_the_checker_rejects_a_tampered_witness(experiment, tamper, message):
    witness = copy.deepcopy(experiment.design.control["witness"])
    tamper(witness)
    with pytest.raises(jamloop.InputError, match=f"witness is rejected.*({message})"):
        jamloop.design(reactor("ellipsoid").set({"control.witness": witness}))


@pytest.mark.parametrize("change", [{"control.levels": 51}, {"control.tau_max": 30}])
def test_a_witness_does_not_carry_over_to_a_weaker_design(change):
    with pytest.raises(jamloop.InputError, match="witness is rejected"):
        jamloop.design(reactor("ellipsoid").set(change))


@pytest.mark.long
def test_where_there_is_no_certificate_settings_that_give_one_are_named():
    plant = jamloop.Scenario.from_arrays(1.5, 1, 1, dt=1, time="discrete")
    hopeless = plant.set({"control": {"scheme": "ellipsoid", "levels": 8, "tau_max": 20}})
    with pytest.warns(UserWarning, match="no certificate was found") as caught:
        assert jamloop.design(hopeless).certificate is None
    advice = str(caught[0].message).partition("there is one with ")[2]
    changes = dict(setting.split(" = ") for setting in advice.split(", "))
    assert jamloop.design(hopeless.set(changes)).certificate.max_duty > 0
