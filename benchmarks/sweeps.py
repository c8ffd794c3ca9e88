"""The speed of sweeps: beside a plain compiled loop and an earlier release, and as they grow."""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from measuring import medians, seconds, verdict
from single_runs import THIRD_RELEASE, release

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.running.one_loop.run import OneLoop

JAMMING = 0.005  # of `reactor`, and of the plain loop: both converge under it
# The map is fine near the two ends, where the schemes give way.
MAP_JAMMING = [
    0.01,
    0.015,
    0.02,
    0.025,
    0.03,
    0.04,
    0.1,
    0.5,
    0.9,
    0.99,
    0.995,
    0.996,
    0.997,
    0.998,
]


def jammed(scenario: jamloop.Scenario | str, probability: float) -> jamloop.Scenario:
    loaded = jamloop.Scenario.load(scenario) if isinstance(scenario, str) else scenario
    return loaded.with_attack({"kind": "bernoulli", "probability": probability})


def thirty_states() -> jamloop.Scenario:
    """A random plant with three inputs, five outputs and a few unstable modes."""
    rng = np.random.default_rng(30)
    A, B, C = (rng.standard_normal(shape) for shape in ((30, 30), (30, 3), (5, 30)))
    A *= 1.01 / np.abs(np.linalg.eigvals(A)).max()
    plant = jamloop.Scenario.from_arrays(A, B, C, dt=1, time="discrete")
    scenario = plant.set({"control": {"scheme": "ellipsoid", "certified": False}, "steps": 2000})
    return jammed(scenario, 0.3)


def sweep_rate(scenario: jamloop.Scenario, seeds: int, **executor: Any) -> float:
    """Steps a second, over the whole call."""
    rows: list[dict[str, Any]] = []
    taken = seconds(lambda: rows.extend(jamloop.sweep(scenario, {}, seeds=seeds, **executor).rows))
    if any(row["status"] != "completed" for row in rows):
        raise RuntimeError(f"a run of {scenario.name} did not complete")
    return float(sum(row["steps"] for row in rows) / taken)


def against_plain_loop(rounds: int) -> None:
    from plain_loop import plain_loop

    cases = {
        "reactor": (jammed("reactor", JAMMING), 400),
        "reactor-ellipsoid, 95 % jamming": (jammed("reactor-ellipsoid", 0.95), 200),
        "reactor-pi, 30 % jamming": (jammed("reactor-pi", 0.3).set({"steps": 5000}), 400),
        "reactor-robust, 30 % jamming": (jammed("reactor-robust", 0.3).set({"steps": 5000}), 400),
        "reactor-realistic": (jamloop.Scenario.load("reactor-realistic"), 100),
        "30 states, ellipsoid, 30 % jamming": (thirty_states(), 10),
    }
    measures = {name: partial(sweep_rate, *case, workers=1) for name, case in cases.items()}
    click.echo("designing and compiling, unless that has been done")
    for scenario, _ in cases.values():
        OneLoop(prepare(scenario))
    click.echo("steps per second, on one core")
    found = medians({"plain loop": lambda: plain_loop(JAMMING, 5000, 1500), **measures}, rounds)
    for name in cases:
        click.echo(f"{name + ' / the plain loop':<52}{found[name] / found['plain loop']:>8.3g}")


class Case(NamedTuple):
    scenario: str
    jamming: float
    steps: int
    seeds: int


SHORT_RUNS = Case("reactor-pi", 0.3, steps=2000, seeds=1000)
LONG_RUNS = Case("reactor", JAMMING, steps=20_000, seeds=100)


@contextmanager
def _timer(path: str) -> Iterator[Callable[[Case], tuple[float, list[dict[str, Any]]]]]:
    """A function that gives a sweep's CPU seconds and rows. ``path`` leads the import path."""
    with subprocess.Popen(
        [sys.executable, "-P", str(Path(__file__).with_name("sweep_timer.py"))],
        env=os.environ | {"PYTHONPATH": path},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def time_sweep(case: Case) -> tuple[float, list[dict[str, Any]]]:
            assert process.stdin and process.stdout
            print(json.dumps(case), file=process.stdin, flush=True)
            taken, rows = json.loads(process.stdout.readline())
            return taken, rows

        yield time_sweep


def against_release(rounds: int) -> None:
    """Short and long runs beside the third release's, which must give the same numbers."""
    from plain_loop import plain_loop

    with release(THIRD_RELEASE) as path, _timer(path) as before, _timer("") as now:
        click.echo("compiling, unless that has been done, and comparing the results")
        for case in (SHORT_RUNS, LONG_RUNS):
            _require_same_numbers(before(case)[1], now(case)[1])

        click.echo(f"runs of {SHORT_RUNS.scenario} in a CPU second, of {SHORT_RUNS.steps} steps")
        runs = SHORT_RUNS.seeds
        short = medians(
            {
                "now": lambda: runs / now(SHORT_RUNS)[0],
                THIRD_RELEASE: lambda: runs / before(SHORT_RUNS)[0],
            },
            rounds,
        )
        click.echo(f"steps of {LONG_RUNS.scenario} in a CPU second, in runs of {LONG_RUNS.steps}")
        steps = LONG_RUNS.seeds * LONG_RUNS.steps
        long = medians(
            {
                "now": lambda: steps / now(LONG_RUNS)[0],
                "plain loop": lambda: plain_loop(JAMMING, LONG_RUNS.steps, 2 * LONG_RUNS.seeds),
                THIRD_RELEASE: lambda: steps / before(LONG_RUNS)[0],
            },
            rounds,
        )
    verdict(f"short runs / those of {THIRD_RELEASE}", short["now"] / short[THIRD_RELEASE], 2)
    verdict("long runs / the plain loop", long["now"] / long["plain loop"], 0.3)
    click.echo(f"  at {THIRD_RELEASE} that was {long[THIRD_RELEASE] / long['plain loop']:.3g}")


def _require_same_numbers(old_rows: list[dict[str, Any]], new_rows: list[dict[str, Any]]) -> None:
    for old, new in zip(old_rows, new_rows, strict=True):
        changed = [name for name in old if old[name] != new[name]]
        if changed:
            raise RuntimeError(f"the run with seed {old['seed']} differs in {', '.join(changed)}")


def _cost_of_sweep(steps: int, seeds: int) -> tuple[float, float]:
    """Its seconds once the machine code is loaded, and the process's peak memory in MB."""
    scenario = jammed("reactor", JAMMING)
    OneLoop(prepare(scenario))
    rate = sweep_rate(scenario.set({"steps": steps}), seeds, workers=1)
    return steps * seeds / rate, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def scaling(rounds: int) -> None:
    sizes = {
        "500 points of 5000 steps": (5000, 500),
        "5000 points": (5000, 5000),
        "5 points of 500 000 steps": (500_000, 5),
        "5 000 000 steps": (5_000_000, 5),
    }
    megabytes = {}

    def in_a_new_process(name: str) -> float:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            taken, megabytes[name] = process.submit(_cost_of_sweep, *sizes[name]).result()
        return taken

    click.echo("seconds for a sweep of reactor, on one core")
    found = medians({name: partial(in_a_new_process, name) for name in sizes}, rounds)
    few_points, many_points, short_runs, long_runs = sizes
    pairs = {"points": (few_points, many_points), "steps": (short_runs, long_runs)}
    for what, (small, large) in pairs.items():
        verdict(f"time for ten times the {what}", found[large] / found[small], 11, at_most=True)
        click.echo(f"  memory goes from {megabytes[small]:.0f} to {megabytes[large]:.0f} MB")


def _long_sweep(**executor: Any) -> float:
    return sweep_rate(jammed("reactor", JAMMING).set({"steps": 20_000}), 1500, **executor)


def cores(rounds: int) -> None:
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

    def on_dask() -> float:
        with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
            return _long_sweep(scheduler=cluster.scheduler_address)

    def in_new_processes(count: int) -> float:
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as pool:
            sweeps = [pool.submit(_long_sweep, workers=1) for _ in range(count)]
            return sum(sweep.result() for sweep in sweeps)

    OneLoop(prepare(jammed("reactor", JAMMING)))
    click.echo("steps per second for a sweep of 1500 runs, with the loading of machine code")
    found = medians(
        {
            "one core": partial(in_new_processes, 1),
            "two cores": partial(_long_sweep, workers=2),
            "two independent sweeps": partial(in_new_processes, 2),
            "two Dask workers": on_dask,
        },
        rounds,
    )
    most = min(1.7, found["two independent sweeps"] / found["one core"])
    verdict("sweep on two cores / on one", found["two cores"] / found["one core"], round(most, 2))


def resilience_map(rounds: int) -> None:
    """That of docs/measurements.md."""
    names = "reactor", "reactor-deadbeat", "reactor-ellipsoid"
    scenarios = [jammed(name, 0).set({"steps": 20_000}) for name in names]

    def draw(seeds: int) -> None:
        with warnings.catch_warnings(action="ignore"):  # that the attack exceeds a certificate
            jamloop.sweep(scenarios, {"attack.probability": MAP_JAMMING}, seeds=seeds).figure()

    click.echo(f"compiling, unless that has been done: {seconds(lambda: draw(20)):.0f} s")
    found = medians({"seconds for the map": lambda: seconds(lambda: draw(20))}, rounds)
    verdict("seconds for the resilience map", found["seconds for the map"], 60, at_most=True)
