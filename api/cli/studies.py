"""``jamloop sweep`` and ``jamloop paper``."""

import json
from collections import Counter
from pathlib import Path

import click

from ..base.errors import InputError
from ..base.remedies import Message
from ..base.settings import suggest
from ..base.writing import new_folder, write_new
from ..lab.running.progress import ProgressBar
from ..lab.scenario.scenario import DEFAULT
from ..lab.studies import sweep as sweeps
from ..lab.studies.grid import parse_axis
from ..lab.studies.paper import Claim, Study
from ..lab.studies.points import MEASURES
from . import options
from .printing import Line, percent, print_lines
from .wording import warn


@click.command()
@click.argument("scenarios", nargs=-1)
@click.option(
    "--vary",
    "axes",
    multiple=True,
    metavar="KEY=VALUES",
    help="Values as a,b,c, a TOML list or FIRST:LAST:COUNT. The last key is the plot's axis.",
)
@click.option(
    "--seeds", type=click.IntRange(1), default=1, show_default=True, help="Runs at each point."
)
@options.attack_option
@options.set_option
@click.option("--out", type=options.PATH, metavar="DIR", help="A new folder, or a sweep to resume.")
@click.option(
    "--workers", type=click.IntRange(1, 1024), help="Local processes.  [default: all cores]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option(
    "--converged-below",
    type=click.FloatRange(0, min_open=True),
    default=sweeps.CONVERGED_BELOW,
    show_default=True,
    metavar="SHARE",
    help="Converged: ‖x‖ stays within this share of ‖x0‖ for the last tenth of the run.",
)
@click.option("--measure", default="converged", show_default=True, help="The column to plot.")
@options.width_option
@options.no_plot_option
def sweep(
    scenarios: tuple[str, ...],
    axes: tuple[str, ...],
    seeds: int,
    attack: Path | None,
    settings: tuple[str, ...],
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    converged_below: float,
    measure: str,
    width: float | None,
    no_plot: bool,
) -> None:
    """Run a grid of settings, times seeds, into results.csv and a plot.

    Repeat the command with the same --out to resume it.

    \b
    Example:
      jamloop sweep reactor --set steps=20000 --set attack.kind=bernoulli \\
        --vary attack.probability=0.005,0.02,0.05 --seeds 10 --out duty
    """
    if measure not in MEASURES:
        raise InputError(f"--measure cannot be {measure!r}; {suggest(measure, MEASURES)}")
    vary = dict(map(parse_axis, axes))
    if len(vary) < len(axes):
        raise InputError("--vary names a key twice; list all its values in one")
    loaded = [options.load_scenario(name, settings, attack) for name in scenarios or [DEFAULT]]
    folder = out or new_folder(None, "sweep")
    options.note(f"sweeping into {folder}; to resume, repeat the command with --out {folder}")
    with ProgressBar("point") as meter:
        result = sweeps.sweep(
            loaded,
            vary,
            seeds=seeds,
            out=folder,
            workers=workers,
            scheduler=scheduler,
            converged_below=converged_below,
            progress=meter.show,
        )
    _warn_of_failures(result)
    lines = [*_count_lines(result), ("table", str(folder / sweeps.RESULTS))]
    if not no_plot:
        from ..lab.figures.style import save

        save(result.figure(measure, width=width), folder / "figure.png")
        lines.append(("figure", str(folder / "figure.png")))
    print_lines(lines)


def _warn_of_failures(result: sweeps.Sweep) -> None:
    failed = [row for row in result.rows if row["status"] == "failed"]
    if failed:
        reason = Message(failed[0]["reason"])
        warn(reason.at(f"{len(failed)} points failed; the first with"))
    completed = [row for row in result.rows if row["status"] == "completed"]
    if completed and not any(row["converged"] for row in completed):
        options.note("no run met --converged-below; a slow loop may need more steps")


def _count_lines(result: sweeps.Sweep) -> list[Line]:
    statuses = Counter(row["status"] for row in result.rows)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
    converged = [row for row in result.rows if row["converged"]]
    lines = [("points", f"{counts}; {len(converged)} converged")]
    if result.safe_share is not None:
        lines.append(("safety", f"{percent(result.safe_share)} of the runs stayed safe"))
    return lines


@click.command()
@options.out_option
@options.no_plot_option
def paper(out: Path | None, no_plot: bool) -> None:
    """Rerun the paper's four experiments, and hold each claim against our result.

    \b
    Example:
      jamloop paper --out paper-results
    """
    study = Study(new_folder(out, "paper"))
    claims = study.claims()
    write_new(study.folder / "claims.json", json.dumps([c._asdict() for c in claims], indent=2))
    _print_claims(claims)
    if not no_plot:
        from ..lab.figures.style import save
        from ..lab.studies.paper_figures import draw_paper

        for name, figure in draw_paper(study).items():
            save(figure, study.folder / f"{name}.png")
    click.echo(f"records and figures are in {study.folder}")


def _print_claims(claims: list[Claim]) -> None:
    for claim in claims:
        holds = "holds" if claim.holds else "DOES NOT HOLD"
        if not claim.certified:
            holds += ", uncertified"
        print_lines([(claim.experiment, f"{claim.claim}\n{holds}: {claim.result}")])
    click.echo("uncertified: it rests on a setting that breaks the paper's own condition 1/N ≤ σ")
