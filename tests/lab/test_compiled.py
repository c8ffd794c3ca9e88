"""The compiled loop gives the bits of the nodes, over schemes, plants and attacks."""

from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import msgspec
import numpy as np
import pytest
from scipy import linalg

import jamloop
from jamloop.attacker.plan import Planner
from jamloop.attacker.strategy import BlindStrategy
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.running.one_loop.kept_bounds import KeptBounds
from jamloop.lab.running.one_loop.run import OneLoop, why_not_one_loop
from jamloop.lab.studies.points import MEASURES
from jamloop.theory.schemes.registry import BUILT_IN
from support import DATA
from support.scenarios import bernoulli, random_scenario, reactor, small_robust_loop

# Compiling the others takes over a minute; .ci/run includes them.
SCHEMES = [
    name if name == "standard" else pytest.param(name, marks=pytest.mark.slow) for name in BUILT_IN
]
LOOPS = ["heater_pi.toml", "reactor_pi.toml", "jordan_gain.toml"]
LONG = pytest.mark.long
TRAIN = {"deliveries": [9, 4, 20], "repeat": [2, 1, 3], "start": 7}
STRATEGIES = [
    {"kind": "none"},
    bernoulli(0.05),
    bernoulli(0.6),
    {"kind": "gilbert-elliott", "to_bad": 0.05, "to_good": 0.2},
    {"kind": "periodic", "period": 17, "length": 4.5, "start": 3},
    {"kind": "intervals", "intervals": [[0, 3], [40, 75], [140, 900]]},
    {"kind": "trace", "flags": "0010111", "loop": True},
    {"kind": "frequency-duration", "eta": 2, "tau_d": 20, "kappa": 6, "T": 4},
    {"kind": "greedy", "duty": 0.1, "kappa": 2},
    {"kind": "hoarder", "duty": 0.2, "burst": 7},
]


def designable_scenario(seed, scheme):
    """Which plants are too ill-conditioned for a deadbeat gain depends on the processor."""
    scenario = random_scenario(seed, scheme)
    try:
        prepare(scenario)
    except jamloop.InputError as error:
        assert scheme == "deadbeat" and "ill-conditioned" in str(error)
        return designable_scenario(seed + 100, scheme)
    return scenario


def random_case(scheme, seed):
    """Some also get a train of bursts, schedules for w and v, limits to be safe in, or predict."""
    scenario = random_loop(scheme, seed)
    rng = np.random.default_rng([seed, 17])
    plant, attack = scenario.tables["plant"], scenario.tables["attack"]
    if seed % 4 == 1:
        train = TRAIN | {"kind": "bursts", "bursts": [3, 0, 5], "once": seed % 8 == 5}
        train["direction"] = "input" if seed % 3 == 1 else "index"
        scenario = scenario.with_attack(attack | {"parts": [*attack["parts"], train]})
    if seed % 3 == 1:
        for key, matrix in (("disturbance", "A"), ("noise", "C")):
            rows = [[step, *1e-3 * rng.normal(size=len(plant[matrix]))] for step in (4, 45, 600)]
            scenario = scenario.set({f"plant.{key}_schedule": rows})
    if seed % 2:
        scenario = scenario.set({"safe": {"y1": 0.5, "x1": [-np.inf, 0.2], "u1": [-1, 2]}})
    if scheme == "linear" and seed % 5 in (0, 2):
        scenario = scenario.set({"control.on_loss": "predict", "control.M": kalman_gain(scenario)})
    return scenario


def kalman_gain(scenario):
    """It stands in for design's search, which takes seconds."""
    model = prepare(scenario).plant.model
    P = linalg.solve_discrete_are(model.A.T, model.C.T, np.eye(model.states), np.eye(model.outputs))
    return P @ model.C.T @ np.linalg.inv(model.C @ P @ model.C.T + np.eye(model.outputs))


def random_loop(scheme, seed):
    rng = np.random.default_rng([seed, 16])

    def pick(choices):
        return choices[rng.integers(len(choices))]

    def some_of(settings):
        return {key: value for key, value in settings.items() if rng.random() < 0.35}

    is_papers = scheme in ("standard", "deadbeat", "periodic")
    base = scheme if scheme == "deadbeat" else "standard" if is_papers else "ellipsoid"
    scenario = designable_scenario(seed, base).set({"control.scheme": scheme})
    if scheme == "linear":
        scenario = jamloop.Scenario.load(DATA / "cases" / "loops" / pick(LOOPS)).set({"steps": 200})
    if scheme == "robust":
        scenario = small_robust_loop()
    directions = ["index", "index", "ack", "both", "input", "all"]
    parts = [pick(STRATEGIES) | {"direction": pick(directions)} for _ in range(pick([1, 1, 2, 3]))]
    settings = {
        "plant.mismatch": 0.02,
        "plant.noise": 1e-3,
        "plant.noise_std": 1e-3,
        "plant.disturbance": 1e-4,
        "plant.disturbance_std": 1e-4,
        "plant.randomness": "extreme",
        "plant.input_limit": 0.3,
        "plant.x0_bound": 0.1,
        "plant.fallback": "zero",
        "control.horizon": pick([1, 3, 30]),
        "control.authenticate": True,
        "steps": 701,
    }
    if not is_papers:
        outputs = len(scenario.tables["plant"]["C"])
        settings |= {"control.setpoints": [[30] + [0.0] * outputs], "control.levels": 64}
    own = {
        "deadbeat": {"control.trigger": "printed"},
        "periodic": {"control.period": 3, "control.certified": False},
        "ellipsoid": {"plant.uncertainty": 0.002, "control.adapt": False},
        "hold": {"control.on_loss": "zero"},
    }
    if not is_papers and seed % 3 == 2:
        slow_link = {"parts": parts, "delay": 0.0, "jitter": 2.3 * scenario.tables["plant"]["dt"]}
        with_delay = {
            "control.deadline": 2,
            "control.tau_max": 4 if scheme in ("ellipsoid", "robust") else None,
        }
        return scenario.with_attack(slow_link).set(some_of(settings) | with_delay)
    own["lqg"] = {"control.integral": True} if len(scenario.tables["plant"]["C"]) == 1 else {}
    own["linear"] = {"control.on_loss": pick(["freeze", "zero"]), "control.period": 2}
    return scenario.with_attack({"parts": parts}).set(some_of(settings | own.get(scheme, {})))


def assert_same_run(scenario, processes=False, as_machine_code=True):
    """Every field of the summary and every byte of the record, of the loop and of the nodes."""
    with patch("jamloop.lab.running.local.loop_for", return_value=None):
        nodes = jamloop.run(scenario, out="nodes", processes=processes)
    loop = OneLoop(prepare(scenario), as_machine_code)
    with (
        patch("jamloop.lab.running.local.loop_for", return_value=loop),
        patch("jamloop.lab.running.local.run_in_memory", None),
    ):
        kept, in_memory = jamloop.run(scenario, out="loop"), jamloop.run(scenario)
    for name in ("trace.csv", "attack.csv", "scenario.toml"):
        assert Path("loop", name).read_bytes() == Path("nodes", name).read_bytes(), name
    for name, values in vars(nodes.trace).items():
        np.testing.assert_array_equal(getattr(in_memory.trace, name), values, name, strict=True)
    summary = loop.summary(prepare(scenario).plant.setup)
    of_nodes, *others = (
        msgspec.json.encode(table | {"steps_per_second": None}, order="sorted")
        for table in (nodes.summary, kept.summary, msgspec.to_builtins(summary))
    )
    assert others == [of_nodes] * 2
    return summary


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_random_run_is_that_of_the_nodes(scheme, seed):
    assert assert_same_run(random_case(scheme, seed), processes=seed == 0).samples > 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(s, marks=LONG) for s in range(3, 8))])
@pytest.mark.parametrize("scheme", BUILT_IN)
def test_the_loop_gives_the_run_of_the_nodes_uncompiled_too(scheme, seed):
    assert assert_same_run(random_case(scheme, seed), as_machine_code=False).samples > 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_schedule_counts_steps_and_not_their_input_periods():
    schedule = {"plant.disturbance_schedule": [[10, 0.1, 0, 0, 0]], "steps": 30}
    assert_same_run(reactor("deadbeat").set(schedule), as_machine_code=False)


def test_a_run_leaves_nothing_behind_for_the_next():
    """The loop's arrays serve every run, and here the budget, the deadline and the noise differ."""
    scenario = random_loop("lqg", 2).set({"plant.noise": 1e-3, "plant.mismatch": None})
    parts = [STRATEGIES[-1], TRAIN | {"kind": "bursts", "bursts": [3, 0, 1]}, bernoulli(0.1)]
    experiment = prepare(scenario.with_attack({"parts": parts}).set({"steps": 100}))
    loop, setup = OneLoop(experiment, as_machine_code=False), experiment.plant.setup
    first, again = [], []
    loop.run(setup, first.append)
    kept = first[0].numbers.x.copy()
    loop.run(msgspec.structs.replace(setup, seed=99), lambda _: None)
    assert (first[0].numbers.x == kept).all()
    loop.run(setup, again.append)
    assert (again[0].numbers.x == kept).all() and (again[0].attack == first[0].attack).all()


def test_the_bounds_of_a_long_run_come_back_in_order():
    bounds = np.arange(70_000.0)
    with closing(KeptBounds()) as kept:
        for batch in bounds.reshape(140, -1):
            kept.add(batch)
        assert (np.concatenate([*kept.batches()]) == bounds).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_overflow_under_a_deadline_gets_inputs_up_to_the_next_sample():
    scenario = random_loop("ellipsoid", 11)
    summary = assert_same_run(scenario, as_machine_code=False)
    assert (
        scenario.tables["control"]["deadline"] and summary.zoom_outs and not summary.fallback_steps
    )


@pytest.mark.parametrize("as_machine_code", [False, True])
@pytest.mark.parametrize("keys", [{"deliveries": 9}, TRAIN | {"once": True}])
def test_bursts_of_samples_are_jammed_as_on_the_nodes(keys, as_machine_code):
    attack = keys | {"kind": "bursts", "bursts": [3, 0, 1]}
    scenario = reactor().with_attack(attack).set({"steps": 600})
    assert assert_same_run(scenario, as_machine_code=as_machine_code).losses.longest_burst == 3


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"steps": 12_000, "plant.noise": 1e-4}, "completed"),  # of several batches
        ({"steps": 9000, "attack": bernoulli(0.9)}, "diverged"),  # by its bound
        ({"steps": 9000, "attack": bernoulli(1) | {"direction": "input"}}, "diverged"),  # by x
        ({"plant.x0": [0, 0, 0, 0]}, "completed"),  # where the sign of a zero counts
    ],
)
def test_the_edges_of_a_run(settings, status):
    assert assert_same_run(reactor().set(settings)).status == status


def test_an_actuator_that_has_no_room_for_another_fallback():
    blind = {"intervals": [[5, 400]]}
    flicker = {"kind": "periodic", "period": 2, "length": 1, "start": 6, "direction": "input"}
    scenario = reactor().with_attack({"parts": [blind, flicker]}).set({"steps": 500})
    assert assert_same_run(scenario).fallback_steps > 300


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("reactor-realistic", {}),
        ("reactor-deadbeat", {"control.acks": False, "control.levels": 100, "steps": 600}),
        ("pendulum-nonlinear", {}),
        ("pendulum-nonlinear", {"plant.disturbance": 0.0, "plant.options": {"length": 0.6}}),
        ("pendulum-nonlinear", {"attack": bernoulli(1), "steps": 5000}),  # it falls and swings
    ],
)
def test_the_built_in_scenarios(name, settings):
    assert_same_run(jamloop.Scenario.load(name).set(settings))


@pytest.mark.filterwarnings("ignore:.*x0_bound")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_sweeps_row_is_that_of_four_processes(scheme):
    scenario = random_case(scheme, 3).set({"steps": 500, "plant.mismatch": 0.01})
    rows = jamloop.sweep(scenario, {}, seeds=20, workers=1).rows
    summary = jamloop.run(scenario.set({"seed": rows[7]["seed"]}), processes=True).summary
    shared = [name for name in ("status", "reason", *MEASURES) if name in summary]
    assert [rows[7][name] for name in shared] == [summary[name] for name in shared]
    assert len({row["cost"] for row in rows}) > 1


def test_machine_code_is_used_once_it_pays(processes, monkeypatch):
    monkeypatch.setenv("JAMLOOP_CACHE", str(Path("cache").absolute()))
    assert processes.python("-c", WHEN_IT_PAYS).finish()[1].split() == [
        *("False", "False", "True"),  # as 5 and 10 s add up
        *("False", "True", "True"),
        *("True", "True", "True"),
        "False",
    ]


WHEN_IT_PAYS = """
import sys, jamloop
from jamloop.base.kernels import machine_code_folder, machine_code_pays, note_compiled
def on_disk(name): (machine_code_folder() / f"{name}.compiled").touch()
for change in (lambda _: None, on_disk, note_compiled):
    change("loop")
    print(*(machine_code_pays("loop", seconds) for seconds in (0.1, 5, 10)))
jamloop.run("reactor"), jamloop.sweep("reactor", {}, seeds=2, workers=1)
print("numba" in sys.modules)
"""


def test_a_users_own_class_takes_the_general_path_and_the_sweep_says_so():
    scenario = jamloop.Scenario.load(DATA / "own_code.toml")
    with pytest.warns(UserWarning, match="own_code:.* take the general path"):
        assert jamloop.sweep(scenario, {}, workers=1).rows[0]["status"] == "completed"


def test_what_else_is_not_compiled():
    forging = reactor().with_attack(bernoulli(0.1) | {"effect": "bias", "cells": 1})
    assert "forges" in why_not_one_loop(prepare(forging))
    assert why_not_one_loop(prepare(reactor().set({"network.realtime": True}))) == "real time"
    assert all(
        why_not_one_loop(prepare(reactor().with_attack(attack))) is None for attack in STRATEGIES
    )


@pytest.mark.parametrize("table", STRATEGIES[1:-2], ids=lambda table: table["kind"])
def test_a_strategy_that_is_asked_ahead_says_the_same(table):
    attack = Planner(0.01, None).plan(table)
    (ahead,), (asked,) = attack.strategies(seed=1), attack.strategies(seed=1)
    assert isinstance(ahead, BlindStrategy)
    pieces = [ahead.pattern(range(*ends)) for ends in ((0, 1), (1, 50), (50, 75), (75, 1000))]
    assert np.concatenate(pieces).tolist() == [asked.jams(k, k % 3 == 0) for k in range(1000)]


INTERRUPTED_OFTEN = """
import os, signal, threading, warnings, jamloop
warnings.simplefilter("ignore")
scenario = jamloop.Scenario.load("{name}").with_attack({attack})
jamloop.sweep(scenario.set({{"steps": {steps}}}), {{}}, workers=1)
for attempt in range(12):
    threading.Timer(0.3 + attempt / 997, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        jamloop.sweep(scenario.set({{"steps": 10**7}}), {{}}, workers=1)
    except KeyboardInterrupt:
        print("interrupted")
"""
FORGED_ONCE = {"intervals": [[5, 6]], "effect": "bias", "cells": 1}  # so it takes the general path


@pytest.mark.parametrize(
    ("name", "attack"),
    [("reactor", {}), pytest.param("reactor-ellipsoid", FORGED_ONCE, marks=pytest.mark.slow)],
)
@pytest.mark.long
def test_ctrl_c_in_machine_code_does_not_crash_python(processes, name, attack):
    if attack:
        prepare(jamloop.Scenario.load(name)).scheme.compile()
    program = INTERRUPTED_OFTEN.format(name=name, attack=attack, steps=10**4 if attack else 10**6)
    assert processes.python("-c", program).finish() == (0, "interrupted\n" * 12)
