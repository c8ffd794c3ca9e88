"""jamloop's speed on four processes and in real time, and the command for every speed benchmark."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import click
import peers
import psutil
import single_runs
import sweeps
from measuring import Measures, medians, verdict
from single_runs import THIRD_RELEASE

import jamloop

REACTOR = jamloop.Scenario.load("reactor")
CALM_ELLIPSOID = ("reactor-ellipsoid", "--set", "attack={}")


def command(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "jamloop", *arguments], check=True, capture_output=True)


def compile_schemes() -> None:
    click.echo("compiling, unless that has been done")
    command("compile")


def python_output(*arguments: str, path: str = "", compiles: bool = False) -> str:
    """What Python prints, with ``path`` first on its import path."""
    variables = os.environ | {"PYTHONPATH": path, "JAMLOOP_COMPILE": str(int(compiles))}
    return subprocess.check_output([sys.executable, "-P", *arguments], env=variables, text=True)


def node_python(rounds: int) -> None:
    """The CPU time of the four nodes' Python for a sample, beside the third release's."""
    runs = {
        "reactor": ("reactor", "--set", "steps=1000"),
        "the interpreted ellipsoid": (*CALM_ELLIPSOID, "--set", "steps=400"),
    }
    # Nothing listens at these addresses, and nothing is sent to them.
    hosts = [f"--host={role}=127.0.0.1:{port}" for port, role in enumerate(peers.ROLES, 5601)]
    with single_runs.release(THIRD_RELEASE) as old, tempfile.TemporaryDirectory() as scratch:
        for name, arguments in runs.items():
            bundles = str(Path(scratch, name))  # the old release's, which both can read
            python_output("-m", "jamloop", "deploy", *arguments, *hosts, "--out", bundles, path=old)
            click.echo(f"microseconds of the nodes' Python for a sample of {name}")
            measures: Measures = {
                "now": partial(_microseconds, bundles, ""),
                THIRD_RELEASE: partial(_microseconds, bundles, old),
            }
            found = medians(measures, rounds)
            verdict(
                f"now / {THIRD_RELEASE}", found["now"] / found[THIRD_RELEASE], 0.5, at_most=True
            )


def _microseconds(bundles: str, path: str) -> float:
    program = Path(__file__).with_name("node_python.py")
    by_role = json.loads(python_output(str(program), bundles, path=path))
    return float(sum(by_role.values()))


_ON_PROCESSES = """
import sys, jamloop
print(jamloop.run(sys.argv[1], processes=True).summary["steps_per_second"])
"""


def _steps_per_second(scenario: str, path: str = "", compiles: bool = False) -> float:
    return float(python_output("-c", _ON_PROCESSES, scenario, path=path, compiles=compiles))


def against_peers(rounds: int) -> None:
    summary = jamloop.run(REACTOR).summary
    calm = jamloop.Scenario.load("reactor-ellipsoid").with_attack({})
    designed = jamloop.run(calm).scenario
    compile_schemes()
    with single_runs.release(THIRD_RELEASE) as old, tempfile.TemporaryDirectory() as scratch:
        short = f"{scratch}/short.toml"
        long = f"{scratch}/long.toml"
        designed.set({"steps": 20_000}).save(short)
        designed.set({"steps": 40_000}).save(long)
        click.echo("steps per second on four processes")
        measures: Measures = {
            "floor": lambda: peers.floor(2000),
            "reactor": lambda: _steps_per_second("reactor"),
            f"reactor at {THIRD_RELEASE}": lambda: _steps_per_second("reactor", path=old),
            "HELICS": lambda: peers.helics(2000),
            "ellipsoid, interpreted": lambda: _steps_per_second(short),
            "ellipsoid, compiled": lambda: _steps_per_second(long, compiles=True),
        }
        rates = medians(measures, rounds)
    samples = rates["reactor"] * summary["samples"] / summary["steps"]
    click.echo(f"reactor's samples / the floor's steps: {samples / rates['floor']:.2f}")
    targets = {"reactor": 3, "ellipsoid, interpreted": 6, "ellipsoid, compiled": 8}
    for name, target in targets.items():
        verdict(f"{name} / HELICS", rates[name] / rates["HELICS"], target)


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
                    peaks[steps] = max(peaks.get(steps, 0), _megabytes_of_largest_node(launcher))
                time.sleep(0.25)
            if launcher.returncode:
                raise RuntimeError(f"the run of {steps} steps failed")
            return time.perf_counter() - began

    click.echo(f"seconds for the whole command: {name} on four processes")
    times = medians({"short": lambda: run(steps), "long": lambda: run(10 * steps)}, rounds)
    verdict("time for ten times the steps", times["long"] / times["short"], 11, at_most=True)
    for count, megabytes in peaks.items():
        verdict(f"MB in the largest node, {count} steps", megabytes, 250, at_most=True)


def _megabytes_of_largest_node(launcher: psutil.Process) -> float:
    # Until it has started, a child shows the launcher's memory.
    nodes = [child for child in launcher.children() if "node" in child.cmdline()]
    return float(max((node.memory_info().rss / 1e6 for node in nodes), default=0.0))


def real_time(rounds: int) -> None:
    """A deadline is missed by waking over a period late or, for jamloop, by a late input too."""
    compile_schemes()
    for _ in range(rounds):
        _real_time_of(jamloop.Scenario.load("reactor-realistic"))
        _real_time_of(REACTOR)


def _real_time_of(scenario: jamloop.Scenario) -> None:
    period = 0.005
    steps = 12_000
    done = threading.Event()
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
        run = threading.Thread(target=command, args=arguments)
        bare = threading.Thread(target=sleep_loop)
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
    clock = summary["realtime"]
    ours = 100 * clock["missed_share"]
    missed = [late for late in lateness if late > period]
    theirs = 100 * len(missed) / len(lateness)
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
    "sweeps": (sweeps.against_release, 9),
    "scaling": (sweeps.scaling, 3),
    "cores": (sweeps.cores, 3),
    "map": (sweeps.resilience_map, 1),
    "nodes": (node_python, 3),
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
