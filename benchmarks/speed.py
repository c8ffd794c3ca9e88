"""jamloop's speed on four processes and in real time, and the command for every speed benchmark."""

import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import click
import peers
import psutil
import single_runs
import sweeps
from measuring import medians, verdict

import jamloop

REACTOR = jamloop.Scenario.load("reactor")


def command(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "jamloop", *arguments], check=True, capture_output=True)


def compile_schemes() -> None:
    click.echo("compiling, unless that has been done")
    command("compile")


def rate(scenario: jamloop.Scenario) -> float:
    return float(jamloop.run(scenario, processes=True).summary["steps_per_second"])


_UNCOMPILED = """
import jamloop
calm = jamloop.Scenario.load("reactor-ellipsoid").with_attack({}).set({"steps": 20_000})
print(jamloop.run(calm, processes=True).summary["steps_per_second"])
"""


def against_peers(rounds: int) -> None:
    summary = jamloop.run(REACTOR).summary
    calm = jamloop.Scenario.load("reactor-ellipsoid").with_attack({})
    ellipsoid = jamloop.run(calm).scenario.set({"steps": 40_000})
    compile_schemes()
    click.echo("steps per second on four processes")
    m = medians(
        {
            "floor": lambda: peers.floor(2000),
            "reactor": lambda: rate(REACTOR),
            "HELICS": lambda: peers.helics(2000),
            "ellipsoid, interpreted": lambda: single_runs.with_nothing_compiled(_UNCOMPILED),
            "ellipsoid, compiled": lambda: rate(ellipsoid),
        },
        rounds,
    )
    samples = m["reactor"] * summary["samples"] / summary["steps"]
    click.echo(f"reactor's samples / the floor's steps: {samples / m['floor']:.2f}")
    verdict("reactor / HELICS", m["reactor"] / m["HELICS"], 3)
    for name in ("ellipsoid, interpreted", "ellipsoid, compiled"):
        verdict(f"{name} / HELICS", m[name] / m["HELICS"], 8)


def length(rounds: int) -> None:
    compile_schemes()
    _length_of("reactor", 30_000, rounds)
    _length_of("reactor-ellipsoid", 30_000, rounds)


def _length_of(name: str, steps: int, rounds: int) -> None:
    peaks: dict[int, float] = {}

    def run(steps: int) -> float:
        with tempfile.TemporaryDirectory() as out:
            arguments = ["run", name, "--set", f"steps={steps}", "--set", "attack.kind=none"]
            began = time.perf_counter()
            launcher = psutil.Popen(
                [sys.executable, "-m", "jamloop", *arguments, "--no-plot", "--out", out],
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

    click.echo(f"seconds for the whole command: {name} on four processes")
    m = medians({"short": lambda: run(steps), "long": lambda: run(10 * steps)}, rounds)
    verdict("time for ten times the steps", m["long"] / m["short"], 11, at_most=True)
    for count, megabytes in peaks.items():
        verdict(f"MB in the largest node, {count} steps", megabytes, 250, at_most=True)


def real_time(rounds: int) -> None:
    """A deadline is missed by waking over a period late or, for jamloop, by a late input too."""
    compile_schemes()
    for _ in range(rounds):
        _real_time_of(jamloop.Scenario.load("reactor-realistic"))
        _real_time_of(REACTOR)


def _real_time_of(scenario: jamloop.Scenario) -> None:
    period, steps, done = 0.005, 12_000, threading.Event()
    lateness: list[float] = []

    def sleep_loop() -> None:
        began = time.monotonic()
        while not done.is_set():
            due = began + (len(lateness) + 1) * period
            time.sleep(max(0.0, due - time.monotonic()))
            lateness.append(time.monotonic() - due)

    jamloop.design(scenario)  # so that the run finds it in the cache
    scenario = scenario.set({"steps": steps, "network.realtime": True})
    with tempfile.TemporaryDirectory() as out:
        scenario.save(f"{out}/scenario.toml")
        arguments = "run", out, "--no-plot", "--out", f"{out}/run"
        run, bare = (
            threading.Thread(target=command, args=arguments),
            threading.Thread(target=sleep_loop),
        )
        run.start()
        journal = Path(out, "run", ".live", "journal")
        while run.is_alive() and not (journal.exists() and journal.stat().st_size):
            time.sleep(0.1)  # the nodes' start-up is no part of the run
        bare.start()
        run.join(steps * period - 0.5)
        done.set()
        run.join()
        summary = jamloop.load_record(f"{out}/run").summary
    bare.join()
    clock, ours = summary["realtime"], 100 * summary["realtime"]["missed_share"]
    theirs = 100 * sum(late > period for late in lateness) / len(lateness)
    click.echo(
        f"{scenario.name} in real time, {summary['steps']} steps of 5 ms, {summary['status']}"
    )
    click.echo(f"  missed by jamloop {ours:.2f} % ({clock['late_inputs']} late inputs)")
    click.echo(f"  missed by a bare sleep loop {theirs:.2f} %")
    click.echo(f"  median round trip {1e3 * clock['round_trip']['median']:.2f} ms")
    click.echo(f"  samples that came too late for the decoder: {summary['network_losses']}")
    verdict("percentage points above the bare loop", ours - theirs, 0.3, at_most=True)


PARTS = {
    "run": (single_runs.one_process, 5),
    "compiling": (single_runs.compiling, 3),
    "loop": (sweeps.against_plain_loop, 7),
    "scaling": (sweeps.scaling, 3),
    "cores": (sweeps.cores, 3),
    "map": (sweeps.resilience_map, 1),
    "peers": (against_peers, 7),
    "length": (length, 1),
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
