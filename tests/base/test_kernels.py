"""Compiled kernels give the bits of interpreted ones."""

import inspect

import numpy as np
import pytest

import jamloop.lab.running.one_loop.run  # noqa: F401 - so that its kernels are marked
from jamloop.base import kernels
from jamloop.lab.experiment.experiment import prepare
from jamloop.protocol.messages import NODES
from jamloop.theory.schemes.registry import BUILT_IN, find_scheme
from support.commands import cli, deploy, trace_bytes
from support.loops import Loop
from support.scenarios import bernoulli, random_scenario


def test_no_field_of_a_kernel_is_named_like_a_method():
    """Numba would take it for the method, and its error would not say so."""
    for name in BUILT_IN:
        find_scheme(name)
    fields = {name for kind in kernels.CLASSES for name in kind._fields}
    members = [inspect.getmembers(kind, inspect.isfunction) for kind in kernels.CLASSES]
    assert "gains" in fields and not fields & {name for each in members for name, _ in each}


def test_kernels_methods_of_one_name_take_as_many_arguments():
    """Numba tries each of them, and stops at one that takes too few."""
    for name in BUILT_IN:
        find_scheme(name)
    counts = {
        (name, kind in kernels.INLINED, method.__code__.co_argcount)
        for kind in kernels.CLASSES
        for name, method in vars(kind).items()
        if inspect.isfunction(method) and not name.startswith("_")
    }
    assert len(counts) == len({(name, is_small) for name, is_small, _ in counts}) > 30


def features(seed, outputs):
    choices = {
        "plant.mismatch": 0.01,
        "plant.uncertainty": 0.002,
        "plant.noise_std": 1e-3,
        "plant.disturbance": 1e-4,
        "plant.input_limit": 50.0,
        "plant.x0_bound": 0.1,
        "control.setpoints": [[30] + [0.0] * outputs],
    }
    rng = np.random.default_rng(seed)
    return {key: value for key, value in choices.items() if rng.random() < 0.4}


@pytest.mark.slow  # for the minute that compiling takes; .ci/run includes it
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("scheme", ["ellipsoid", "lqg", "hold", "event"])
def test_a_compiled_scheme_runs_as_the_interpreted_one(scheme, seed):
    attack = bernoulli(0.3) | {"direction": "all" if seed % 2 else "index"}
    scenario = random_scenario(seed, "ellipsoid").with_attack(attack)
    scenario = scenario.set({"control.scheme": scheme, "control.horizon": seed % 3})
    scenario = scenario.set({"control.deadline": 1} if seed % 4 == 3 else {})
    scenario = scenario.set(features(seed, len(scenario.tables["plant"]["C"])))
    assert_same_either_way(scenario, seed)


def assert_same_either_way(scenario, seed):
    interpreted, compiled = prepare(scenario), prepare(scenario)
    assert compiled.scheme.compile()
    first, second = Loop(interpreted, seed).run(), Loop(compiled, seed).run()
    assert len(first.x) > 20 and first.indices == second.indices
    assert first.rows.tobytes() == second.rows.tobytes()
    assert (first.flags.tolist(), first.ending) == (second.flags.tolist(), second.ending)
    return second


@pytest.mark.slow
@pytest.mark.parametrize("name", ["reactor-ellipsoid", "reactor-realistic"])
def test_nodes_that_load_machine_code_give_the_same_bytes_and_import_no_scipy(processes, name):
    cli("compile")
    deploy(name, "--set", "steps=7000")
    code = (
        "import atexit, runpy, sys; atexit.register(lambda: print(*sys.modules));"
        "runpy.run_module('jamloop', run_name='__main__')"
    )
    arguments = ("--no-plot", "--out", "four")
    nodes = [processes.python("-c", code, "node", f"lab/{role}", *arguments) for role in NODES]
    modules = [set(node.finish()[1].split()) for node in nodes]
    assert ["numba" in each for each in modules] == [True, True, True, False]
    assert not any("scipy" in each for each in modules)
    cli("run", name, "--set", "steps=3999", "--in-process", "--no-plot", "--out", "one")
    assert trace_bytes("four").startswith(trace_bytes("one"))
