"""``jamloop run``."""

import threading
import webbrowser
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec import structs

from .. import __version__
from ..base.errors import InputError, errors_at
from ..base.writing import new_folder, require_empty
from ..lab.live.demonstration import LABELS, demonstration
from ..lab.live.labels import Labels
from ..lab.records import layout
from ..lab.records.record import Record, traceback_in
from ..lab.running.local import run_experiment
from ..lab.running.progress import waiting_for
from ..lab.scenario.scenario import DEFAULT
from ..launch.ssh import Host, find_addresses
from ..launch.supervisor import Placement
from ..protocol.messages import Role
from . import options
from .exits import exit_for
from .report import print_summary

if TYPE_CHECKING:
    from ..lab.live.server import LivePage


@click.command()
@click.argument("scenario", required=False)
@options.attack_option
@options.set_option
@options.out_option
@options.in_process_option
@options.realtime_option
@options.speed_option
@options.no_plot_option
@options.verbose_option
@click.option("--live", is_flag=True, help="Run in real time, to watch and jam in a browser.")
@click.option("--no-browser", is_flag=True, help="With --live: only print the page's address.")
@click.option(
    "--host",
    "hosts",
    multiple=True,
    metavar="ROLE=[USER@]HOST[:PORT]",
    help="Run a role there, over ssh.",
)
@click.option(
    "--jamloop",
    "commands",
    multiple=True,
    metavar="ROLE=PATH",
    help="The path of the jamloop command on a role's host.",
)
@click.option(
    "--address",
    "addresses",
    multiple=True,
    metavar="ROLE=ADDRESS",
    help="The address at which the other nodes reach a role's host.",
)
def run(
    scenario: str | None,
    attack: Path | None,
    settings: tuple[str, ...],
    out: Path | None,
    in_process: bool,
    realtime: bool,
    speed: float | None,
    no_plot: bool,
    verbose: bool,
    live: bool,
    no_browser: bool,
    hosts: tuple[str, ...],
    commands: tuple[str, ...],
    addresses: tuple[str, ...],
) -> None:
    """Run a scenario on four processes, and leave its record.

    SCENARIO is a TOML file, a plant file, a run's folder, or one of reactor (the default),
    reactor-deadbeat, reactor-ellipsoid, reactor-realistic, reactor-pi, reactor-robust, tank,
    pendulum and pendulum-nonlinear.

    \b
    Example:
      jamloop run reactor --attack bursts.csv --set steps=1000 --out first
    """
    require_empty(out)
    if in_process and (live or hosts):
        raise InputError("--live and --host need four processes; leave out --in-process")
    places = _hosts(hosts, commands, addresses)
    is_demonstration = live and not scenario
    source = demonstration() if is_demonstration else scenario or DEFAULT
    loaded = options.load_scenario(source, settings, attack, realtime or live, speed)
    with ExitStack() as stack:
        page = stack.enter_context(_open_page(not no_browser)) if live else None
        placement = Placement(places, find_addresses(places, __version__))
        experiment = options.prepare_and_warn(loaded)
        folder = new_folder(out, experiment.name)
        options.note(f"running {experiment.name} into {folder}")
        if page:
            page.follow(experiment, folder, LABELS if is_demonstration else Labels())
        summary = run_experiment(experiment, folder, not in_process, placement)
        if page:
            ending = f"{summary.status}: {summary.reason}" if summary.reason else summary.status
            page.end(ending, summary.verdict, summary.safety)
    print_summary(summary, folder, verbose)
    # After a failure or Ctrl-C the user wants the prompt back; `jamloop plot` can draw it later.
    exit_for(summary.status, summary.reason, traceback_in(folder))
    if not no_plot:
        from ..lab.figures.style import save

        with waiting_for("drawing"):
            save(Record(folder).figure(), folder / layout.FIGURE)


def _hosts(
    hosts: Iterable[str], commands: Iterable[str], addresses: Iterable[str]
) -> dict[Role, Host]:
    named = options.by_role("--host", hosts, "[USER@]HOST")
    paths = options.by_role("--jamloop", commands, "PATH")
    reached = options.by_role("--address", addresses, "ADDRESS")
    for role in [*paths, *reached]:
        if role not in named:
            raise InputError(
                f"the {role} runs here; add --host {role}=HOST, or leave out its other options"
            )
    places = {}
    for role, text in named.items():
        with errors_at("--host"):
            host = Host.parse(text)
        command = paths.get(role, "jamloop")
        places[role] = structs.replace(host, jamloop=command, address=reached.get(role))
    return places


@contextmanager
def _open_page(in_browser: bool) -> Iterator["LivePage"]:
    """Before the design, which may take a while, so that there is something to look at."""
    from ..lab.live.server import LivePage

    with LivePage() as page:
        click.echo(page.address)
        if in_browser:  # a browser in the terminal would not return
            threading.Thread(target=webbrowser.open, args=(page.address,), daemon=True).start()
        yield page
