"""``jamloop compare``."""

import re
from pathlib import Path

import click

from ..base.writing import new_folder, require_empty, write_new
from ..lab.experiment.experiment import Experiment
from ..lab.records.record import Record, result_of, traceback_in
from ..lab.results.result import Result
from ..lab.results.summary import Summary
from ..lab.running.local import run_experiment
from ..lab.running.progress import ProgressBar
from ..lab.studies.compare import further_seeds, same_attack
from ..lab.studies.comparison_table import as_cells, as_latex, notes_on, table_row
from ..lab.studies.csv_table import write_rows
from ..lab.studies.expected_cost import expectation
from ..theory.schemes.registry import COMPARED_SCHEMES
from . import options
from .exits import exit_for
from .printing import print_lines, print_table
from .wording import warn


@click.command()
@click.argument("scenario", default="reactor-ellipsoid")
@click.option(
    "--scheme",
    "schemes",
    multiple=True,
    help="A built-in name or module:Class, and any keys of its own, as in 'lqg period=10'. "
    f"Repeat it.  [default: {', '.join(COMPARED_SCHEMES)}]",
)
@click.option(
    "--seeds",
    type=click.IntRange(1, 10_000),
    default=1,
    show_default=True,
    help="Runs of each scheme.",
)
@options.width_option
@options.attack_option
@options.set_option
@options.out_option
@options.in_process_option
def compare(
    scenario: str,
    schemes: tuple[str, ...],
    seeds: int,
    width: float | None,
    attack: Path | None,
    settings: tuple[str, ...],
    out: Path | None,
    in_process: bool,
) -> None:
    """Compare schemes on one plant under the same attack, in a table and two figures.

    \b
    Example:
      jamloop compare reactor-realistic --scheme ellipsoid --scheme lqg --seeds 10
    """
    from ..lab.figures.comparison import draw_cost_against_rate
    from ..lab.figures.run import draw_side_by_side
    from ..lab.figures.style import save

    require_empty(out)
    names = list(dict.fromkeys(schemes or COMPARED_SCHEMES))
    loaded = options.load_scenario(scenario, settings, attack)
    experiments, left_out = same_attack(loaded, names)
    for name, reason in left_out.items():
        warn(reason.at(f"the {name} scheme is left out"))
    warnings = [warning for experiment in experiments.values() for warning in experiment.warnings()]
    for warning in dict.fromkeys(warnings):
        warn(warning)

    folder = new_folder(out, "compare")
    results = {
        name: _run_and_report(name, experiment, folder, in_process)
        for name, experiment in experiments.items()
    }
    titles = [
        f"{name}, {_headline(result.summary).removesuffix(' to converge')}"
        for name, result in results.items()
    ]
    save(draw_side_by_side(list(results.values()), titles), folder / "figure.png")

    runs = {name: [result.summary] for name, result in results.items()}
    first_seed = next(iter(experiments.values())).plant.setup.seed
    other_seeds = range(first_seed + 1, first_seed + seeds)
    with ProgressBar("run", seeds * len(runs)) as meter:
        for name, summary in further_seeds(loaded, list(runs), other_seeds):
            runs[name].append(summary)
            meter.show(sum(map(len, runs.values())))
    rows = [
        table_row(name, runs[name], experiment.state_size, expectation(experiment))
        for name, experiment in experiments.items()
    ]
    print_table(as_cells(rows))
    print_lines(("note", note) for note in notes_on(rows))
    write_rows(rows, folder / "comparison.csv")
    write_new(folder / "comparison.tex", as_latex(rows))
    save(draw_cost_against_rate(rows, width or 4.8), folder / "cost.png")
    print_lines([("table", f"{folder / 'comparison.csv'}, and as .tex")])
    print_lines([("figure", f"{folder / 'figure.png'} for the first seed, and cost.png")])


def _run_and_report(name: str, experiment: Experiment, folder: Path, in_process: bool) -> Result:
    """Run one scheme into a folder of its own inside ``folder``, and print a line about it."""
    folder_name = re.sub(r"[^\w.=+-]+", "-", name)[:100]
    place = new_folder(folder / folder_name, name)
    summary = run_experiment(experiment, place, not in_process)
    exit_for(summary.status, summary.reason, traceback_in(place))
    text = f"{_headline(summary)}; {summary.status}, {summary.samples} samples, {summary.lost} lost"
    if summary.final_norm:
        text += f", final ‖x‖ {summary.final_norm:.3g}"
    if summary.safety:
        text += f"\n{summary.safety}"
    print_lines([(name, text)])
    return result_of(Record(place))


def _headline(summary: Summary) -> str:
    headline, _, _ = summary.verdict.partition(":")
    return headline
