"""Jammed inputs, forged indices, and the budget on frequency and duration."""

import json
from pathlib import Path
from random import Random

import numpy as np
import pytest
from msgspec import structs

import jamloop
from jamloop.attacker.plan import Planner
from jamloop.base.json_text import to_json
from jamloop.lab.experiment.experiment import prepare
from jamloop.protocol.messages import Index
from jamloop.protocol.tags import is_authentic, tagged
from support import SCHEMES
from support.commands import cli, refusal, trace_bytes
from support.scenarios import bernoulli, reactor

BURSTS = {"kind": "gilbert-elliott", "to_bad": 0.1, "to_good": 0.025}
TEN_IN_FIFTY = {"kind": "periodic", "period": 50, "length": 10}


def run(scheme, attack, settings=None, **how):
    return jamloop.run(reactor(scheme).with_attack(attack).set(settings or {}), **how)


@pytest.mark.parametrize(
    ("attack", "settings"),
    [
        (BURSTS | {"direction": "all"}, {"control.horizon": 400}),
        (bernoulli(0.3) | {"direction": "input"}, {}),
        (TEN_IN_FIFTY | {"direction": "input"}, {"plant.fallback": "zero"}),
    ],
    ids=["bursts", "random", "periodic"],
)
@pytest.mark.long
def test_the_ellipsoid_converges_within_its_bound_with_its_inputs_jammed(attack, settings):
    record = run("ellipsoid", attack, settings | {"steps": 2000})
    summary, trace = record.summary, record.trace
    assert summary["overflows"] == 0 and (trace.error <= trace.error_bound).all()
    assert summary["final_norm"] < 1e-9 and summary["bound_not_guaranteed_from"] is None
    assert summary["certificate_applies"] == ("control.horizon" in settings)
    assert summary["bits"] > summary["samples"] * summary["bits_per_sample"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_within_the_horizon_lost_inputs_cost_exactly_what_lost_samples_do(scheme):
    """This is why the certificate covers them."""
    attack = {"intervals": [[15, 45], [100, 104]]}
    samples = run(scheme, attack)
    inputs = run(scheme, attack | {"direction": "input"}, {"control.horizon": 30})
    for column in ("x", "xhat", "u", "error_bound"):
        assert (getattr(inputs.trace, column) == getattr(samples.trace, column)).all()
    assert inputs.summary["losses"] == samples.summary["losses"]
    assert (inputs.summary["lost"], inputs.summary["undone"]) == (0, samples.summary["lost"])
    assert inputs.summary["certificate_applies"] and not inputs.trace.fell_back.any()


@pytest.mark.parametrize("fallback", ["hold", "zero"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_trace_shows_what_was_applied_and_the_bound_follows_it(scheme, fallback):
    attack = {"parts": [{"intervals": [[20, 45]], "direction": "input"}, {"intervals": [[40, 50]]}]}
    record = run(scheme, attack, {"plant.fallback": fallback, "control.horizon": 2})
    trace, model = record.trace, prepare(reactor(scheme)).plant.model
    fell = np.flatnonzero(trace.fell_back)
    assert 3 <= len(fell) == record.summary["fallback_steps"]
    assert (trace.u[fell, :2] == (trace.u[fell - 1, -2:] if fallback == "hold" else 0)).all()
    x = trace.x[:-1]
    for u in np.hsplit(trace.u[:-1], trace.u.shape[1] // 2):
        x = x @ model.A.T + u @ model.B.T
    np.testing.assert_allclose(x, trace.x[1:], rtol=1e-9, atol=1e-9)
    assert (trace.error <= trace.error_bound).all() and record.summary["overflows"] == 0


def test_a_stated_uncertainty_still_holds_the_error_under_a_fallback():
    stated = {"plant.mismatch": 0.03, "plant.uncertainty": 0.03, "plant.input_limit": 5}
    trace = run("ellipsoid", BURSTS | {"direction": "input"}, stated).trace
    assert trace.fell_back.sum() > 100 and (trace.error <= trace.error_bound).all()


@pytest.mark.parametrize(
    "attack",
    [
        bernoulli(0.2) | {"direction": "all"},
        {"kind": "none", "direction": "input"},
        bernoulli(0.1) | {"effect": "bias", "cells": [3, -40]},
    ],
    ids=["all", "none", "bias"],
)
def test_four_processes_give_the_bytes_of_one_and_replay(attack):
    run("standard", attack, {"steps": 150}, processes=True, out="four")
    run("standard", attack, {"steps": 150}, out="one")
    assert trace_bytes("four") == trace_bytes("one")
    assert "identical" in cli("replay", "four", "--in-process").stdout


def test_inputs_pass_the_jammer_only_where_they_can_be_attacked():
    ways = ("index", "ack", "both", "input", "all")
    timings = [
        prepare(reactor().with_attack(bernoulli(0.1) | {"direction": w})).timing for w in ways
    ]
    assert [timing.inputs_via_jammer for timing in timings] == [False, False, False, True, True]


def test_a_schedule_names_the_input_channel_and_its_check_knows_the_horizon():
    Path("s.csv").write_text("start,end,direction\n100,105,input\n200,203,all\n")
    trace = run("standard", "s.csv").trace
    assert np.flatnonzero(trace.input_jammed).tolist() == [*range(100, 105), *range(200, 203)]
    assert "control.horizon is 5 or more" in cli("attack", "check", "s.csv").stdout
    covered = cli("attack", "check", "s.csv", "--set", "control.horizon=5").stdout
    assert covered.startswith("verdict      certified")


FORGERIES = [{"effect": "bias", "cells": 30}, {"effect": "replay", "lag": 2}]


@pytest.mark.parametrize("effect", FORGERIES, ids=str)
def test_a_forged_index_misleads_the_loop_which_then_recovers(effect):
    """A replay hides its overflows and takes x to 1e12, from where K needs 1400 steps to 1e-6."""
    calm = run("ellipsoid", {}, {"steps": 200}).trace
    steps = 1700 if effect["effect"] == "replay" else 1500
    record = run("ellipsoid", {"intervals": [[20, 200]]} | effect, {"steps": steps})
    summary, trace = record.summary, record.trace
    assert summary["forged"] == trace.forged.sum() == trace.sampled[20:200].sum() > 0
    assert (trace.error[20:200] > 2 * calm.error[20:200]).any() and summary["lost"] == 0
    assert summary["final_norm"] < 1e-6 and not summary["certificate_applies"]
    assert "forged" in " ".join(summary["broken_assumptions"])
    assert "forged" in record.figure().axes[2].get_legend_handles_labels()[1]


def test_a_bias_moves_the_sample_by_its_cells():
    """The first sample of x = 0 is the middle cell, and the standard observer takes L q from it."""
    settings = {"plant.x0": [0, 0, 0, 0], "steps": 2}
    record = run("standard", {"intervals": [[0, 1]], "effect": "bias", "cells": [7, 0]}, settings)
    trace, L = record.trace, np.array(reactor().tables["control"]["L"])
    cell = 2 * 3 * trace.error_bound[0] / 101  # ‖C‖ = 3
    np.testing.assert_allclose(trace.xhat[1], L @ [7 * cell, 0], rtol=1e-9)


@pytest.mark.parametrize("effect", FORGERIES, ids=str)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_with_tags_a_forged_index_is_a_lost_sample(scheme, effect):
    attack = {"intervals": [[20, 23], [200, 205]]}
    dropped, forged = (
        run(scheme, attack),
        run(scheme, attack | effect, {"control.authenticate": True}),
    )
    assert (forged.trace.x == dropped.trace.x).all() and forged.summary["certificate_applies"]
    assert forged.summary["forged"] == forged.summary["attack_losses"] == dropped.summary["lost"]
    assert forged.summary["bits"] == forged.summary["samples"] * (14 + 128)


def test_a_tag_fits_only_its_own_step_and_the_jammer_has_no_key():
    configs = prepare(reactor().set({"control.authenticate": True})).run_config().configs
    key = configs["plant"].tag_key
    index = tagged(Index(7, 4, 3, b"\x01"), key)
    assert is_authentic(index, configs["controller"].tag_key)
    for change in ({"step": 8}, {"value": b"\x02"}, {"fallbacks": [(5, 6)]}):
        assert not is_authentic(structs.replace(index, **change), key)
    assert to_json(key) in to_json(configs["trigger"]) and to_json(key) not in to_json(
        configs["jammer"]
    )


def test_a_users_effect_may_send_anything():
    Path("wild.py").write_text(
        "class Wild:\n"
        "    def __init__(self, rng, levels, outputs, choices):\n"
        "        self.pick = lambda: rng.choice(choices)\n"
        "    def forge(self, step, index): return self.pick()\n"
    )
    options = {"effect": "wild:Wild", "effect_options": {"choices": [0, 1, -5, 10**9]}}
    summary = run("standard", bernoulli(0.1) | options, {"steps": 200}, processes=True).summary
    assert (
        summary["status"] == "completed" and summary["forged"] > 0 and summary["attack_losses"] > 0
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["attack.effect=bais"], "did you mean bias"),
        (["attack.effect=bias"], "attack.cells is missing"),
        (["attack.effect=replay", "attack.direction=input"], 'needs the direction "index"'),
        (["plant.fallback=keep"], "hold, zero"),
    ],
)
def test_refusals(settings, words):
    assert words in refusal("design", *(f"--set={setting}" for setting in settings))


def worst_excess(events, period):
    """By brute force, over every window."""
    counts = np.concatenate([[0], np.cumsum(events)])
    excess = counts - np.arange(len(counts)) / period
    return max((excess[end] - excess[:end].min()) for end in range(1, len(counts)))


@pytest.mark.parametrize("seed", range(20))
def test_the_frequency_and_duration_strategy_keeps_to_its_budget_and_uses_it(seed):
    rng = Random(seed)
    budget = {"eta": rng.uniform(1, 4), "tau_d": rng.uniform(3, 40)}
    budget |= {"kappa": rng.uniform(1, 30), "T": rng.uniform(1.2, 10)}
    (strategy,) = Planner(1.0, None).plan({"kind": "frequency-duration"} | budget).strategies(seed)
    jammed = np.array([strategy.jams(step, True) for step in range(1500)])
    starts = np.diff(jammed.astype(int), prepend=0) > 0
    assert worst_excess(starts, budget["tau_d"]) <= budget["eta"] + 1e-9
    assert worst_excess(jammed, budget["T"]) <= budget["kappa"] + 1e-9
    assert starts.mean() * budget["tau_d"] > 0.5 or jammed.mean() * budget["T"] > 0.5


def test_a_schedules_four_figures():
    Path("s.csv").write_text("start,end\n100,110\n120,150\n")
    found = json.loads(cli("attack", "check", "s.csv", "--set", "steps=1000", "--json").stdout)
    expected = {"eta": 2 - 20 / 500, "tau_d": 500, "kappa": 40 - 50 / 25, "T": 25}
    assert found["frequency_duration"] == pytest.approx(expected)
