"""The speed of sweeps: beside a plain compiled loop, and as steps, points and cores are added."""

import multiprocessing
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import click
import numpy as np
from measuring import medians, seconds, verdict

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.running.one_loop.run import OneLoop

JAMMING = 0.005  # of `reactor`, and of the plain loop: both converge under it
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
    return jammed(
        plant.set({"control": {"scheme": "ellipsoid", "certified": False}, "steps": 2000}), 0.3
    )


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
    m = medians({"plain loop": lambda: plain_loop(JAMMING, 5000, 1500), **measures}, rounds)
    for name, target in zip(cases, (0.5, 0.1, 0.5, 0.5), strict=False):
        verdict(f"{name} / the plain loop", m[name] / m["plain loop"], target)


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
    m = medians({name: partial(in_a_new_process, name) for name in sizes}, rounds)
    few, many, short, long = sizes
    for what, small, large in (("points", few, many), ("steps", short, long)):
        verdict(f"time for ten times the {what}", m[large] / m[small], 11, at_most=True)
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
    m = medians(
        {
            "one core": partial(in_new_processes, 1),
            "two cores": partial(_long_sweep, workers=2),
            "two independent sweeps": partial(in_new_processes, 2),
            "two Dask workers": on_dask,
        },
        rounds,
    )
    most = min(1.7, m["two independent sweeps"] / m["one core"])
    verdict("sweep on two cores / on one", m["two cores"] / m["one core"], round(most, 2))


def resilience_map(rounds: int) -> None:
    """That of docs/measurements.md."""
    names = "reactor", "reactor-deadbeat", "reactor-ellipsoid"
    scenarios = [jammed(name, 0).set({"steps": 20_000}) for name in names]

    def draw(seeds: int) -> None:
        with warnings.catch_warnings(action="ignore"):  # that the attack exceeds a certificate
            jamloop.sweep(scenarios, {"attack.probability": MAP_JAMMING}, seeds=seeds).figure()

    click.echo(f"compiling, unless that has been done: {seconds(lambda: draw(20)):.0f} s")
    m = medians({"seconds for the map": lambda: seconds(lambda: draw(20))}, rounds)
    verdict("seconds for the resilience map", m["seconds for the map"], 60, at_most=True)
