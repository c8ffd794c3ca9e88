"""``jamloop margin``."""

import json
from pathlib import Path

import click

from ..base.writing import require_empty
from ..lab.margin.analysis import MAX_WINDOW, USUAL_SECONDS, find_margin
from ..lab.running.progress import ProgressBar
from . import options

_LONG_RUN = 200_000  # steps, which take four processes over a minute


@click.command()
@options.scenario_argument
@options.set_option
@click.option(
    "--window",
    type=click.IntRange(1, MAX_WINDOW),
    metavar="K",
    help="Also ask how many of any K samples may be lost.",
)
@click.option(
    "--seconds",
    type=click.FloatRange(0, min_open=True),
    help=f"Give what is known after this long.  [default: {USUAL_SECONDS:g}, once compiled]",
)
@options.json_option
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="A new or empty folder for the table, a figure and the attacks.",
)
def margin(
    scenario: str,
    settings: tuple[str, ...],
    window: int | None,
    seconds: float | None,
    as_json: bool,
    out: Path | None,
) -> None:
    """Find how much jamming a loop bears: proved from below, and broken from above.

    \b
    Example:
      jamloop margin reactor-pi --out found && jamloop run found/breaks-burst.toml
    """
    require_empty(out)
    with ProgressBar("starting") as meter:
        loaded = options.load_scenario(scenario, settings)
        found, warnings = find_margin(loaded, window, seconds, meter.show_work)
    for warning in warnings:
        options.warn(warning)
    click.echo(json.dumps(found.as_dict(), indent=2) if as_json else str(found))
    if out:
        found.save(out)
        options.note(f"wrote {', '.join(sorted(path.name for path in out.iterdir()))} to {out}")
        for name, attack in found.attacks.items():
            if (steps := attack.tables["steps"]) > _LONG_RUN:
                options.note(
                    f"breaks-{name}.toml diverges slowly, within {steps} steps; "
                    "`jamloop run --in-process` is far quicker for that"
                )
