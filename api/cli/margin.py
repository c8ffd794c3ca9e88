"""``jamloop margin``."""

import json
from pathlib import Path
from typing import Final

import click

from ..base.writing import require_empty, require_room_for
from ..lab.margin.analysis import Watcher
from ..lab.margin.by_loss_mode import MarginsByLossMode, find_margins
from ..lab.margin.question import MAX_DELIVERIES, MAX_WINDOW, Question
from ..lab.margin.result import Margin, file_of_attack
from . import options
from .rows_so_far import RowsSoFar
from .wording import warn

_LONG_RUN: Final = 100_000  # steps; the run is stopped after some 40 % of them


@click.command()
@options.scenario_argument
@options.set_option
@click.option(
    "--deliveries",
    type=click.IntRange(1, MAX_DELIVERIES),
    default=1,
    show_default=True,
    metavar="N",
    help="At least N samples arrive between two bursts.",
)
@click.option(
    "--window",
    type=click.IntRange(1, MAX_WINDOW),
    metavar="K",
    help="Also ask how many of any K samples may be lost.",
)
@click.option(
    "--on-loss",
    metavar="MODE",
    help="Use this control.on_loss; or all, for one table that compares the modes.",
)
@click.option(
    "--seconds",
    type=click.FloatRange(0, min_open=True),
    help="Stop after about this long. The figures then depend on the machine.",
)
@options.json_option
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="A new or empty folder for the table, the figures and the attacks.",
)
def margin(
    scenario: str,
    settings: tuple[str, ...],
    deliveries: int,
    window: int | None,
    on_loss: str | None,
    seconds: float | None,
    as_json: bool,
    out: Path | None,
) -> None:
    """Find how much jamming a loop bears: proved from below, and broken from above.

    \b
    Example:
      jamloop margin tank --out found && jamloop run found/unsafe-outage.toml
    """
    require_empty(out)
    require_room_for(out)
    loaded = options.load_scenario(scenario, settings)
    question = Question(window, deliveries, seconds)
    with RowsSoFar() as rows:
        found, warnings = find_margins(loaded, question, on_loss, Watcher(rows.say, rows.show))
    for warning in warnings:
        warn(warning)
    click.echo(json.dumps(found.as_dict(), indent=2) if as_json else str(found))
    if out:
        found.save(out)
        options.note(f"wrote {', '.join(sorted(path.name for path in out.iterdir()))} to {out}")
        if not isinstance(found, MarginsByLossMode):
            _announce_long_runs(found)


def _announce_long_runs(found: Margin) -> None:
    for name, attack in found.attacks.items():
        steps = attack.tables["steps"]
        if steps > _LONG_RUN:
            options.note(
                f"{file_of_attack(name)} diverges slowly, within {steps} steps; "
                "`jamloop run --in-process` is far quicker for that"
            )
