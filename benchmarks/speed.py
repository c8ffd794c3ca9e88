"""jamloop's speed beside its peers', its scaling with cores and steps, and its real-time clock."""

import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import click
import peers
import psutil

import jamloop

REACTOR = jamloop.Scenario.load("reactor")

Measures = dict[str, Callable[[], float]]


def medians(measures: Measures, rounds: int) -> dict[str, float]:
    """The measures take turns, so that a slow minute on the machine falls on all of them."""
    results: dict[str, list[float]] = {name: [] for name in measures}
    for _ in range(rounds):
        for name, measure in measures.items():
            results[name].append(measure())
    for name, values in results.items():
        middle = statistics.median(values)
        click.echo(f"  {name:<34}{middle:>10.5g}   ({min(values):.5g} to {max(values):.5g})")
    return {name: statistics.median(values) for name, values in results.items()}


def verdict(name: str, value: float, target: float, at_most: bool = False) -> None:
    met = value <= target if at_most else value >= target
    side = "at most" if at_most else "at least"
    click.echo(f"{name:<52}{value:>8.2f}   target {side} {target:g}: {'met' if met else 'MISSED'}")


def rate(scenario: jamloop.Scenario, processes: bool) -> float:
    return float(jamloop.run(scenario, processes=processes).summary["steps_per_second"])


def against_peers(rounds: int) -> None:
    summary = jamloop.run(REACTOR).summary
    calm = jamloop.Scenario.load("reactor-ellipsoid").with_attack({})
    ellipsoid = jamloop.run(calm).scenario.set({"steps": 40_000})
    click.echo("steps per second")
    m = medians(
        {
            "floor": lambda: peers.floor(2000),
            "reactor": lambda: rate(REACTOR, True),
            "HELICS": lambda: peers.helics(2000),
            "reactor-ellipsoid, no attack": lambda: rate(ellipsoid, True),
            "python-control": lambda: peers.python_control(summary["steps"]),
            "reactor, one process": lambda: rate(REACTOR, False),
        },
        rounds,
    )
    samples = m["reactor"] * summary["samples"] / summary["steps"]
    verdict("reactor's samples / the floor's steps", samples / m["floor"], 0.6)
    verdict("reactor / HELICS", m["reactor"] / m["HELICS"], 2)
    verdict("reactor-ellipsoid / HELICS", m["reactor-ellipsoid, no attack"] / m["HELICS"], 8)
    verdict("one process / python-control", m["reactor, one process"] / m["python-control"], 1)


def seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def cores(rounds: int) -> None:
    def sweep(workers: int) -> float:
        scenario = REACTOR.with_attack({"kind": "bernoulli"})
        grid = {"attack.probability": [0.002, 0.005]}
        return seconds(lambda: jamloop.sweep(scenario, grid, seeds=80, workers=workers))

    click.echo("seconds for a sweep of 160 runs, start-up included")
    m = medians({"one core": lambda: sweep(1), "two cores": lambda: sweep(2)}, rounds)
    verdict("sweep on two cores / on one", m["one core"] / m["two cores"], 1.7)


def length(rounds: int) -> None:
    peaks: dict[int, float] = {}

    def run(steps: int) -> float:
        with tempfile.TemporaryDirectory() as out:
            command = ["run", "--set", f"steps={steps}", "--no-plot", "--out", out]
            began = time.perf_counter()
            launcher = psutil.Popen(
                [sys.executable, "-m", "jamloop", *command],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            while launcher.poll() is None:
                with suppress(psutil.Error):
                    # Until it has started, a child shows the launcher's memory.
                    for node in (c for c in launcher.children() if "node" in c.cmdline()):
                        peaks[steps] = max(peaks.get(steps, 0), node.memory_info().rss / 1e6)
                time.sleep(0.25)
            if launcher.returncode:
                raise RuntimeError(f"the run of {steps} steps failed")
            return time.perf_counter() - began

    click.echo("seconds for the whole command, on four processes")
    m = medians({"30 000": lambda: run(30_000), "300 000": lambda: run(300_000)}, rounds)
    verdict("time for ten times the steps", m["300 000"] / m["30 000"], 11, at_most=True)
    for steps, megabytes in peaks.items():
        verdict(f"MB in the largest node, {steps} steps", megabytes, 100, at_most=True)


def real_time(rounds: int) -> None:
    """A deadline is missed by waking over a period late or, for jamloop, by a late input too."""
    period, steps, done = 0.005, 12_000, threading.Event()
    lateness: list[float] = []

    def sleep_loop() -> None:
        began = time.monotonic()
        while not done.is_set():
            due = began + (len(lateness) + 1) * period
            time.sleep(max(0.0, due - time.monotonic()))
            lateness.append(time.monotonic() - due)

    scenario = REACTOR.set({"steps": steps, "network.realtime": True})
    with tempfile.TemporaryDirectory() as out:
        scenario.save(f"{out}/scenario.toml")
        command = [sys.executable, "-m", "jamloop", "run", out, "--no-plot", "--out", f"{out}/run"]
        bare = threading.Thread(target=sleep_loop)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
            time.sleep(3)  # the nodes' start-up is no part of the run
            bare.start()
            time.sleep(steps * period - 3)
            done.set()
        summary = jamloop.load_record(f"{out}/run").summary
    bare.join()
    clock, ours = summary["realtime"], 100 * summary["realtime"]["missed_share"]
    theirs = 100 * sum(late > period for late in lateness) / len(lateness)
    click.echo(f"real time, {summary['steps']} steps of 5 ms, {summary['status']}")
    click.echo(f"  missed by jamloop {ours:.2f} % ({clock['late_inputs']} late inputs)")
    click.echo(f"  missed by a bare sleep loop {theirs:.2f} %")
    click.echo(f"  median round trip {1e3 * clock['round_trip']['median']:.2f} ms")
    click.echo(f"  samples that came too late for the decoder: {summary['network_losses']}")
    verdict("percentage points above the bare loop", ours - theirs, 1, at_most=True)


PARTS = {
    "peers": (against_peers, 7),
    "cores": (cores, 3),
    "length": (length, 3),
    "realtime": (real_time, 1),
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--rounds", type=click.IntRange(1), help="Instead of each part's own number.")
def main(parts: tuple[str, ...], rounds: int | None) -> None:
    """Measure the named parts, or all. Example: benchmarks/run.sh peers --rounds 3"""
    for name in parts or PARTS:
        measure, own_rounds = PARTS[name]
        measure(rounds or own_rounds)


if __name__ == "__main__":
    main()
