"""``jamloop deploy`` and ``jamloop node``."""

import shlex
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import click

from .. import __version__
from ..base.errors import InputError
from ..base.writing import new_folder, require_empty
from ..lab.running.deployed import run_deployed
from ..lab.running.progress import ProgressBar
from ..launch.agent import greeting, run_agent
from ..launch.bundle import check_addresses, write_bundles
from ..launch.node import run_supervised
from ..protocol.addresses import Address
from ..protocol.messages import JAMMER, NODES, PLANT, Role
from . import options
from .exits import FAILED, exit_for
from .report import print_summary


@click.command()
@options.scenario_argument
@click.option(
    "--host", "hosts", multiple=True, metavar="ROLE=HOST:PORT", help="Where the others find a role."
)
@click.option(
    "--bind",
    "binds",
    multiple=True,
    metavar="ROLE=HOST:PORT",
    help="Where a role listens, if that is not its --host.",
)
@click.option(
    "--out", type=options.PATH, required=True, metavar="DIR", help="A new or empty folder."
)
@options.attack_option
@options.set_option
@options.realtime_option
@options.speed_option
def deploy(
    scenario: str,
    hosts: tuple[str, ...],
    binds: tuple[str, ...],
    out: Path,
    attack: Path | None,
    settings: tuple[str, ...],
    realtime: bool,
    speed: float | None,
) -> None:
    """Write a bundle for each of the four machines.

    \b
    Example:
      jamloop deploy reactor --out lab --host plant=rig:5601 --host jammer=relay:5602 \\
        --host controller=desk:5603 --host trigger=desk:5604
    """
    addresses = _by_role("--host", hosts)
    listening = _by_role("--bind", binds)
    check_addresses(addresses)
    require_empty(out)
    loaded = options.load_scenario(scenario, settings, attack, realtime, speed)
    experiment = options.prepare_and_warn(loaded)
    write_bundles(experiment.run_config(), new_folder(out, experiment.name), addresses, listening)
    for role in NODES:
        host = addresses[role].host
        port = addresses[role].port
        click.echo(f"{role}: copy {out / role} to {host}, open TCP port {port} there, and run")
        arguments = f"{role} --out record" if role == PLANT else role
        click.echo(f"    jamloop node {arguments}")
    network = experiment.timing.network
    click.echo(
        f"Start them in any order. Each waits {network.wait:g} s for the others, and ends if one "
        f"is silent for {network.timeout:g} s."
    )
    click.echo(f"To jam by hand: jamloop attack inject {shlex.quote(str(out / JAMMER))}")


def _by_role(option: str, entries: Iterable[str]) -> dict[Role, Address]:
    given = options.by_role(option, entries, "HOST:PORT")
    return {role: _address(option, place) for role, place in given.items()}


def _address(option: str, text: str) -> Address:
    try:
        return Address.parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


@click.command()
@click.argument("bundle", type=options.PATH)
@options.out_option
@click.option("--bind", metavar="HOST:PORT", help="Listen here instead of at the bundle's address.")
@options.no_plot_option
@options.verbose_option
@click.option("--supervised", type=options.PATH, hidden=True)
@click.option("--far-apart", is_flag=True, hidden=True)
def node(
    bundle: Path,
    out: Path | None,
    bind: str | None,
    no_plot: bool,
    verbose: bool,
    supervised: Path | None,
    far_apart: bool,
) -> None:
    """Run one node of a deployment. The plant's node writes the record.

    \b
    Example:
      jamloop node lab/plant --out record
    """
    if supervised:
        failed = run_supervised(bundle, supervised, far_apart).status == "failed"
        raise click.exceptions.Exit(FAILED if failed else 0)
    address = _address("--bind", bind) if bind else None
    with ProgressBar("step") as meter:
        ending, traceback, record = run_deployed(
            bundle, out, address, options.note, meter.show_status
        )
    if record is None:  # only the plant's node writes one
        exit_for(ending.status, ending.reason, traceback)
        click.echo(f"{ending.status} after {ending.steps} steps")
        return
    folder, summary = record
    print_summary(summary, folder, verbose)
    exit_for(ending.status, ending.reason, traceback)
    if not no_plot:
        # In a process of its own, so that a node's memory never depends on the length of the run.
        drawing = [sys.executable, "-P", "-m", "jamloop", "plot", str(folder)]
        subprocess.run(drawing, stdout=subprocess.DEVNULL, check=False)


@click.command(hidden=True)
@click.option("--greet", is_flag=True)
def agent(greet: bool) -> None:
    """What `jamloop run --host` starts on another machine.

    \b
    Example:
      ssh pi@rig jamloop agent --greet
    """
    if greet:
        click.echo(greeting(__version__), nl=False)
    else:
        run_agent()
