"""The speed of one run in one process, and of compiling, beside python-control and old releases."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import click
import peers
from measuring import medians, seconds, verdict

import jamloop

ROOT = Path(__file__).absolute().parents[1]
FIRST_RELEASE = "98a6fa4"
SECOND_RELEASE = "2c9958c"
THIRD_RELEASE = "142fa5e"

_SHORT_RUN = """
import time, jamloop
scenario = jamloop.Scenario.load("reactor").set({"steps": 2000})
def rate():
    began = time.perf_counter()
    jamloop.run(scenario).trace
    return 2000 / (time.perf_counter() - began)
print(sorted(rate() for _ in range(5))[2])
"""
_COMPILING = """
import time, jamloop
try:
    from jamloop.lab.experiment.experiment import prepare
    from jamloop.lab.running.one_loop.run import OneLoop
except ImportError:  # the second release
    from jamloop.lab.compiled.run import CompiledRuns as OneLoop
    from jamloop.lab.experiment import prepare
experiment = prepare(jamloop.Scenario.load("reactor-ellipsoid"))
began = time.perf_counter()
OneLoop(experiment)
print(time.perf_counter() - began)
"""


@contextmanager
def release(commit: str) -> Iterator[str]:
    """A folder from which that commit of this repository can be imported."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        package = Path(folder, "site", "jamloop")
        package.parent.mkdir()
        Path(folder, "api").rename(package)
        for marker in list(Path(folder).glob("*/__init__.py")):
            marker.parent.rename(package / marker.parent.name)
        yield str(package.parent)


def with_nothing_compiled(program: str, path: str = "") -> float:
    """The number that it prints, in a new process with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"JAMLOOP_CACHE": cache, "PYTHONPATH": path}
        return float(subprocess.check_output([sys.executable, "-P", "-c", program], env=variables))


def one_process(rounds: int) -> None:
    steps = 1_000_000
    scenario = jamloop.Scenario.load("reactor").set({"steps": steps})

    def in_memory() -> jamloop.Trace:
        return jamloop.run(scenario).trace

    def on_disk() -> None:
        with tempfile.TemporaryDirectory() as out:
            jamloop.run(scenario, out=out)

    click.echo(f"compiling, unless that has been done: {seconds(on_disk):.0f} s")
    click.echo("steps per second for the whole call of jamloop.run")
    with release(FIRST_RELEASE) as first:
        found = medians(
            {
                "python-control": lambda: peers.python_control(20_000),
                "long, with its trace": lambda: steps / seconds(in_memory),
                "long, into trace.csv": lambda: steps / seconds(on_disk),
                "2000 steps": partial(with_nothing_compiled, _SHORT_RUN),
                "2000 steps, first release": partial(with_nothing_compiled, _SHORT_RUN, first),
            },
            rounds,
        )
    verdict(
        "a long run / python-control", found["long, with its trace"] / found["python-control"], 10
    )
    verdict(
        "a short run / the first release's",
        found["2000 steps"] / found["2000 steps, first release"],
        1,
    )


def compiling(rounds: int) -> None:
    click.echo("seconds to compile the ellipsoid scheme's loop")
    with release(SECOND_RELEASE) as second:
        paths = {"now": "", "second release": second}
        found = medians(
            {
                name: partial(with_nothing_compiled, _COMPILING, path)
                for name, path in paths.items()
            },
            rounds,
        )
    verdict("now / the second release", found["now"] / found["second release"], 0.5, at_most=True)
