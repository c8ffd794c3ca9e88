"""Whatever jamloop promises before a run, the run keeps."""

import csv
import json
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.results.intervals import estimate
from jamloop.lab.results.verdict.losses import assess
from jamloop.lab.results.verdict.of_schedule import check_schedule
from jamloop.lab.results.verdict.other_plants import doubts_from_bound
from jamloop.lab.results.verdict.premises import Premises
from jamloop.lab.running.jammed_steps import attack_log_of
from jamloop.lab.studies.expected_cost import expectation
from support import DATA
from support.commands import cli, sets
from support.scenarios import bernoulli, reactor, with_design

CASES = DATA / "cases" / "verdicts"
QUIETLY = ("--in-process", "--no-plot")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def checked(scenario):
    experiment = prepare(scenario)
    log = attack_log_of(experiment, by_running=False)
    return check_schedule(experiment.header(), experiment.attack, log)


def worst_excess(lost, duty):
    excess = np.concatenate([[0], np.cumsum(lost - duty)])
    return (excess - np.minimum.accumulate(excess)).max()


def test_an_ultimate_bound_says_which_losses_it_covers():
    said = cli("run", CASES / "goes_on.toml", *QUIETLY, "--verbose", "--out", "run").stdout
    losses = jamloop.load_record("run").summary["losses"]
    budget = losses["ultimate_budget"]
    assert "go on like this" not in said and "nor over 200 in a row" in said
    longer = jamloop.run(jamloop.Scenario.load(CASES / "goes_on.toml").set({"steps": 20_000}))
    assert longer.summary["status"] == "diverged"
    assert worst_excess(longer.trace.lost, budget["duty"]) > budget["kappa"]
    # The hardest attack that the budget does cover.
    kept = {"kind": "periodic", "period": 210, "length": 200, "start": 200}
    covered = jamloop.run(longer.scenario.with_attack(kept).set({"steps": 4000})).trace
    assert worst_excess(covered.lost, budget["duty"]) <= budget["kappa"] + 1e-9
    assert 100 < covered.error_bound[2000:].max() <= losses["ultimate_bound"]


def test_a_run_over_its_duty_gets_no_ultimate_bound():
    said = cli("run", CASES / "over_duty.toml", *QUIETLY, "--verbose", "--out", "run").stdout
    summary = jamloop.load_record("run").summary
    assert "ends below" not in said and summary["losses"]["ultimate_bound"] is None
    assert summary["certificate_applies"] and not summary["certified"]


@pytest.mark.parametrize(
    ("scenario", "settings", "words"),
    [
        ("reactor", {"plant.input_limit": 0.5}, "an input reaches its limit"),
        ("reactor", {"attack.kind": "greedy"}, "adapts to the traffic"),
        ("reactor", {"plant.x0_bound": 0.5}, "outside x0_bound"),
        ("reactor", {"network.realtime": "true"}, "real time"),
        ("pendulum", {"plant.model": "jamloop.nodes.pendulum:CartPendulum"}, "plant.model"),
    ],
)
def test_a_check_does_not_certify_what_only_a_run_can_show(scenario, settings, words):
    check = ("attack", "check", "--scenario", scenario, *sets(settings), "--json")
    found = json.loads(cli(*check).stdout)
    assert not found["certified"] and words in found["verdict"] and found["peak_bound"] is None


def test_a_check_promises_no_bound_however_large_if_an_input_may_saturate():
    scenario = jamloop.Scenario.load(CASES / "over_duty.toml").with_attack(
        {"intervals": [[0, 800]]}
    )
    scenario = scenario.set({"steps": 1000})
    assert checked(scenario).losses.peak_bound > 1e15
    assert checked(scenario.set({"plant.input_limit": 0.3})).losses.peak_bound is None


def test_a_verdict_on_an_uncertain_plant_is_for_the_model_alone():
    uncertain = sets({"plant.uncertainty": 0.05, "steps": 100})
    for command in (["run", *QUIETLY], ["attack", "check"]):
        assert "certified for the model alone" in cli(*command, *uncertain).stdout
    assert "the plant is exactly its model" in cli("design", *uncertain).stdout
    row, *_ = jamloop.sweep(reactor(), {"plant.uncertainty": [0.05]}, workers=1).rows
    assert (row["certified"], row["verdict"]) == (True, "certified for the model alone")


@cache
def corner_case():
    """Its own plant keeps u inside the limit of 3.7, and one in a corner of its box does not."""
    return with_design(
        jamloop.Scenario.load(DATA / "cases" / "claims" / "saturating_corner.toml")
    ).set({"steps": 170})


def runs_at_the_corners(scenario):
    for a, b in product((-0.06, 0.06), (-0.05, 0.05)):
        yield jamloop.run(scenario.set({"plant.mismatch": {"A": a, "B": b}})).summary


def headline(verdict):
    return verdict.partition(":")[0]


def test_a_limit_that_another_plant_may_reach_leaves_this_plant_alone_certified():
    found = jamloop.run(corner_case()).summary
    assert (
        found["certified"] and headline(found["verdict"]) == "certified for this run's plant alone"
    )
    assert "an input reaches its limit" in found["verdict"]
    assert "diverged" in [corner["status"] for corner in runs_at_the_corners(corner_case())]
    assert not checked(corner_case()).verdict.certified


def test_every_plant_is_certified_once_the_proved_input_is_inside_its_limits():
    found = jamloop.run(corner_case()).summary
    terms, peak = found["certificate"], found["losses"]["peak_bound"]
    proved = terms["input_gains"][0] * peak + terms["input_offsets"][0]
    wide = corner_case().set({"plant.input_limit": 1.01 * proved})
    for verdict in (jamloop.run(wide).summary["verdict"], checked(wide).verdict.text):
        assert headline(verdict) == "certified for every plant within plant.uncertainty"
    assert all(corner["certified"] for corner in runs_at_the_corners(wide))
    one_side = wide.set({"plant.input_limit": None, "plant.input_max": 0.99 * proved})
    assert "alone" in jamloop.run(one_side).summary["verdict"]


def test_a_fallback_that_happens_to_match_the_plan_says_nothing_of_other_plants():
    """The first sample is 0 here, so the plan is 0. From another x0 within the bound it is not."""
    keys = {"plant.input_limit": None, "plant.x0_bound": 1, "plant.fallback": "zero", "steps": 9}
    scenario = corner_case().set(keys).with_attack({"intervals": [[1, 4]], "direction": "input"})
    at_rest = jamloop.run(scenario.set({"plant.x0": [0]})).summary
    assert at_rest["fallback_steps"] and "this run's plant alone" in at_rest["verdict"]
    assert not jamloop.run(scenario).summary["certified"]
    assert "every plant" in jamloop.run(scenario.set({"control.horizon": 3})).summary["verdict"]


def test_an_adaptive_attack_takes_the_same_samples_from_every_plant():
    scenario = corner_case().set({"plant.input_limit": None, "steps": 60})
    scenario = scenario.with_attack({"kind": "hoarder", "duty": 0.2, "burst": 4})
    found = jamloop.run(scenario).summary
    assert "every plant" in found["verdict"] and found["lost"]
    assert all(corner["losses"] == found["losses"] for corner in runs_at_the_corners(scenario))


def test_a_quantizer_that_another_plant_may_overflow_is_doubted():
    header = prepare(corner_case().set({"plant.input_limit": None})).header()
    assert doubts_from_bound(Premises(header), 1e14) == []
    header.scenario["plant"]["C"] = [[1e25]]  # its largest box is about 1e38
    assert doubts_from_bound(Premises(header), 1e14) == ["the quantizer overflows"]


def test_the_bound_in_a_verdict_is_rounded_up():
    found = jamloop.run(reactor().with_attack({"intervals": [[100, 101]]})).summary
    printed = float(found["verdict"].rpartition(" ")[2])
    assert found["losses"]["peak_bound"] <= printed < 1.001 * found["losses"]["peak_bound"]


@pytest.mark.parametrize("key", ["disturbance", "noise"])
def test_a_schedule_beyond_its_bound_ends_the_certificate_and_the_guarantee(key):
    scenario = jamloop.Scenario.load(CASES / "over_duty.toml").with_attack({})
    scenario = scenario.set({"steps": 60, "plant.noise": 1e-3, "plant.randomness": "none"})
    within = jamloop.run(scenario.set({f"plant.{key}_schedule": [[20, 1e-3]]})).summary
    assert within["certified"] and within["bound_not_guaranteed_from"] is None
    scenario = scenario.set({f"plant.{key}_schedule": [[20, 1e-3], [40, 1.001e-3]]})
    beyond = jamloop.run(scenario).summary
    assert not beyond["certified"] and f"plant.{key}_schedule" in beyond["verdict"]
    assert beyond["bound_not_guaranteed_from"] == 40 and not checked(scenario).verdict.certified


@pytest.mark.long
def test_the_highest_share_is_not_certified_in_bursts_longer_than_it_holds_for():
    scenario = with_design(jamloop.Scenario.load(DATA / "cases" / "claims" / "long_bursts.toml"))
    scenario = scenario.set({"steps": 4000})
    calm = jamloop.sweep(scenario.with_attack({}), {}, workers=1).rows[0]
    assert calm["allowed_duty"] > 0.97 > calm["proved_duty"] and calm["proved_longest_burst"] < 800
    trains = scenario.with_attack({"kind": "periodic", "period": 1000, "length": 960, "start": 40})
    losses, verdict = checked(trains)
    assert losses.allowed_duty < losses.duty == 0.96 < calm["allowed_duty"]
    assert not verdict.certified and "in bursts of 960" in verdict.text
    assert not jamloop.run(trains).summary["certified"]


def test_kappa_is_the_least_that_covers_every_prefix():
    premises = Premises(prepare(reactor()).header())
    certificate = premises.certificate
    for seed in range(10):
        lost = np.random.default_rng(seed).random(500) < 1 / (1 + 3 ** (seed % 6))
        flags = "".join("1" if flag else "0" for flag in lost)
        found = assess(premises, lost)
        kappa = max(flags[:s].count("1") - s * certificate.max_duty for s in range(501))
        assert found.kappa == pytest.approx(kappa)
        assert found.cost == pytest.approx((certificate.omega_a / certificate.omega_1) ** kappa)
        assert found.longest_burst == max(map(len, flags.split("0")))


def test_the_data_rate_limit_says_whom_it_binds():
    said = cli("design").stdout
    assert "a loop that waits all 20 steps after every delivery bears at most 97.7" in said


@pytest.mark.long
def test_the_ultimate_bounds_are_near_what_the_run_reaches():
    noisy = {"plant.noise": 1e-3, "plant.disturbance": 1e-3}
    record = jamloop.run(jamloop.Scenario.load("reactor-ellipsoid").with_attack({}).set(noisy))
    terms, reached = record.summary["certificate"], record.trace.error_bound[-200:].max()
    assert reached <= terms["ultimate_bound"] <= 4 * reached
    assert record.summary["tail_norm"] <= terms["ultimate_state_bound"] < 10


@pytest.mark.slow
def test_the_exact_models_duty_does_not_hold_at_one_percent_off():
    bursts = {"kind": "periodic", "period": 2500, "length": 2000, "start": 500}
    scenario = reactor("ellipsoid").with_attack(bursts).set({"steps": 40_000})
    summary = jamloop.run(scenario.set({"plant.mismatch": 0.01})).summary
    assert summary["status"] == "diverged" and summary["losses"]["duty"] <= 0.8


def any_scenario(seed):
    """Drawn from every key that a certificate can meet."""
    rng = np.random.default_rng([seed, 19])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def some_of(settings, chance):
        return {key: value for key, value in settings.items() if rng.random() < chance}

    scheme, n = ("standard", "deadbeat", "ellipsoid")[seed % 3], pick(1, 1, 2)
    A = np.diag(rng.uniform(0.8, 1.1, n)) + 0.2 * np.eye(n, k=1)
    scenario = jamloop.Scenario.from_arrays(A, np.eye(n)[-1], np.eye(n)[0], dt=1, time="discrete")
    usual = {
        "plant.noise": 1e-3,
        "plant.disturbance": 1e-4,
        "plant.randomness": "extreme",
        "plant.fallback": "zero",
        "plant.x0_bound": 30.0,
        "control.horizon": pick(2, 50),
        "control.authenticate": True,
    }
    rare = {
        "plant.input_limit": pick(0.3, 100.0),
        "plant.x0": [3.0] * n,
        "plant.uncertainty": 0.01,
        "plant.mismatch": 0.01,
        "plant.noise_std": 1e-3,
    }
    if scheme == "ellipsoid":
        usual |= {"control.setpoints": [[pick(0, 40), pick(-1.0, 1.0)]], "control.estimator": "set"}
    control = {"scheme": scheme, "tau_max": pick(1, 3), "levels": pick(255, 4095)}
    scenario = scenario.set({"control": control, "seed": seed, "steps": 700})
    attacks = [
        {},
        bernoulli(pick(0.02, 0.2, 0.9)),
        {"kind": "periodic", "period": pick(30, 400), "length": pick(2, 25), "start": pick(0, 9)},
        {"kind": "gilbert-elliott", "to_bad": 0.01, "to_good": 0.3},
        {"intervals": [[pick(0, 100), pick(105, 600)]]},
        {"kind": pick("greedy", "hoarder"), "duty": pick(0.02, 0.5)},
    ]
    how = [{"direction": way} for way in ("index", "index", "input", "all", "ack")]
    how.append({"effect": "bias", "cells": 5})
    return scenario.set(some_of(usual, 0.5) | some_of(rare, 0.08)), [
        attack and attack | pick(*how) for attack in attacks
    ]


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s > 5)) for s in range(150)]
)
def test_each_promise_of_design_and_of_a_check_holds_in_the_run(seed):
    scenario, attacks = any_scenario(seed)
    certificate = jamloop.design(scenario).certificate
    for attack in attacks:
        attacked = scenario.with_attack(attack)
        promised, verdict = checked(attacked)
        record = jamloop.run(attacked)
        summary, trace, tail = record.summary, record.trace, slice(-100, None)
        assert summary["certified"] or not verdict.certified, (attack, summary["verdict"])
        for losses in (summary["losses"], {"peak_bound": promised.peak_bound}):
            if losses["peak_bound"] is not None:
                assert (trace.error <= trace.error_bound).all(), attack
                assert trace.error_bound.max() <= losses["peak_bound"], attack
        if verdict.certified:
            assert summary["losses"]["count"] <= promised.count
            assert summary["losses"]["longest_burst"] <= promised.longest_burst
            if "setpoints" not in scenario.tables["control"]:
                assert summary["state_peak"] <= certificate.state_gain * promised.peak_bound
        if summary["certified"] and certificate.inflow and not attack:
            left = certificate.gain * 30 * certificate.omega_1**600  # of the start
            if (
                np.diff(trace.error_bound[tail]) < 0
            ).all():  # ω₁ is not the rate towards this bound
                later = jamloop.run(attacked.set({"steps": 5000}))
                summary, trace = later.summary, later.trace
            assert trace.error_bound[tail].max() <= certificate.ultimate_bound + left
            assert summary["tail_distance"] <= certificate.ultimate_state_bound + 1e3 * left
        if promised.ultimate_bound and promised.count:
            budget = promised.ultimate_budget
            start = certificate.gain * 30 * np.exp(budget.kappa * certificate.loss_cost)
            left = start * certificate.rate(budget.duty) ** 600
            assert trace.error_bound[tail].max() <= promised.ultimate_bound + left


def compared(*arguments):
    said = cli("compare", *arguments, "--in-process", "--out", "out").stdout
    return said, [*csv.DictReader(Path("out/comparison.csv").read_text().splitlines())]


@pytest.mark.long
def test_an_adaptive_attack_has_one_budget_against_every_scheme():
    settings = sets({"attack.kind": "greedy", "steps": 1500})
    schemes = ("--scheme", "standard", "--scheme", "deadbeat", "--scheme", "lqg period=3")
    said, rows = compared("reactor", *settings, *schemes)
    duties = {jamloop.Scenario.load(run).tables["attack"]["duty"] for run in Path("out").glob("*/")}
    assert len(duties) == 1 and "steps lost (%)" in said
    assert [float(row["lost_share"]) for row in rows] == pytest.approx([0.77] * 3, abs=0.11)
    assert float(rows[2]["bits_per_second"]) == pytest.approx(128 * 200 / 3, rel=0.03)


def test_a_loop_that_begins_near_zero_has_not_diverged():
    _, (row,) = compared(CASES / "small_start.toml", "--scheme", "lqg", "--seeds", 10)
    assert row["diverged"] == "0" and row["cost_high"]


def test_an_infinite_expected_cost_is_named_and_gets_no_interval():
    said, (row,) = compared(CASES / "infinite_cost.toml", "--scheme", "lqg", "--seeds", 3)
    assert "the expected cost is infinite" in said and "1/1.25^2" in said
    assert (row["expected_cost"], row["cost_high"], row["input_rms_high"]) == ("inf", "", "")


def noisy_scalar(**settings):
    plant = jamloop.Scenario.from_arrays(1.2, 1, 1, dt=0.1, time="discrete")
    return plant.set({"control.scheme": "lqg", "plant.disturbance_std": 0.1} | settings)


@pytest.mark.parametrize(
    ("settings", "probability", "is_infinite"),
    [
        ({"control.deadline": 0}, 0.75, True),  # above 1/1.2²
        ({"control.deadline": 2}, 0.49, True),  # above 1/1.2⁴ = 0.482
        ({"control.deadline": 2}, 0.48, False),
        ({"plant.disturbance_std": None}, 0.75, False),
    ],
)
def test_an_infinite_cost_counts_the_deadline_and_needs_noise(settings, probability, is_infinite):
    theory = expectation(prepare(noisy_scalar(**settings).with_attack(bernoulli(probability))))
    assert (theory.cost == np.inf) == is_infinite and theory.doubt


def test_a_comparison_counts_each_step_that_a_loss_lasts():
    scenario = noisy_scalar(**{"control.deadline": 4, "steps": 400})
    scenario.with_attack({"kind": "bursts", "bursts": [1], "deliveries": 3}).save("s.toml")
    _, (row,) = compared("s.toml", "--scheme", "lqg", "--seeds", 1)
    assert float(row["lost_share"]) == 25


def test_the_lost_samples_of_an_event_trigger_are_counted():
    scenario = noisy_scalar(**{"control.scheme": "event", "steps": 500})
    summary = jamloop.run(scenario.with_attack(bernoulli(0.3))).summary
    assert summary["losses"]["count"] == summary["lost"] > 100


def test_a_mean_that_a_few_runs_carry_gets_no_interval():
    assert estimate([1.0] * 19 + [100.0]) == (5.95, None, None)
    assert estimate([1.0] * 19 + [3.0])[2] == pytest.approx(1.1 + 0.1 * 2.093, rel=1e-4)
