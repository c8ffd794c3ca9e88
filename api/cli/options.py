"""The arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path

import click

from ..base.errors import InputError
from ..base.settings import suggest
from ..lab.experiment.experiment import Experiment, prepare
from ..lab.running.progress import waiting_for
from ..lab.scenario.changes import parse_setting
from ..lab.scenario.scenario import DEFAULT, Scenario
from ..protocol.messages import NODES, Role
from .wording import warn

PATH = click.Path(path_type=Path)

scenario_argument = click.argument("scenario", default=DEFAULT)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a dotted key. The value is TOML or a bare word; auto removes the key.",
)
attack_option = click.option(
    "--attack", type=PATH, metavar="FILE", help="Replace [attack]: TOML, JSON or a table."
)
force_option = click.option("--force", is_flag=True, help="Replace the file if it exists.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
verbose_option = click.option(
    "--verbose", "-v", is_flag=True, help="Also print the run's bounds, counts, cost and timing."
)
no_plot_option = click.option("--no-plot", is_flag=True, help="Draw no figure.")
in_process_option = click.option(
    "--in-process", is_flag=True, help="Run the four nodes in one process, with no sockets."
)
realtime_option = click.option("--realtime", is_flag=True, help="Keep the plant's own period.")
speed_option = click.option(
    "--speed", type=float, metavar="FACTOR", help="Real time, this many times as fast."
)
width_option = click.option(
    "--width",
    type=click.FloatRange(2.5, 30),
    metavar="INCHES",
    help="The figure's width; 3.5 fits a journal's column.",
)
out_option = click.option(
    "--out", type=PATH, metavar="DIR", help="A new or empty folder.  [default: under runs/]"
)


def load_scenario(
    source: str | Scenario,
    settings: Iterable[str] = (),
    attack: Path | None = None,
    realtime: bool = False,
    speed: float | None = None,
) -> Scenario:
    scenario = source if isinstance(source, Scenario) else Scenario.load(source)
    if attack is not None:
        scenario = scenario.with_attack(attack)
    changes = dict(map(parse_setting, settings))
    if realtime or speed is not None:
        changes["network.realtime"] = True
    if speed is not None:
        changes["network.speed"] = speed
    return scenario.set(changes)


def prepare_and_warn(scenario: Scenario) -> Experiment:
    with waiting_for("designing"):
        experiment = prepare(scenario)
    for warning in experiment.warnings():
        warn(warning)
    return experiment


def note(text: str) -> None:
    click.echo(text, err=True)


def by_role(option: str, entries: Iterable[str], form: str) -> dict[Role, str]:
    """The values of an option that is repeated as ROLE=VALUE."""
    found: dict[Role, str] = {}
    for entry in entries:
        name, _, value = entry.partition("=")
        role = next((role for role in NODES if role == name), None)
        if role is None:
            raise InputError(f"{option} {entry}: write ROLE={form}; {suggest(name, NODES)}")
        if role in found:
            raise InputError(f"{option} names the {role} twice; keep one")
        found[role] = value
    return found
