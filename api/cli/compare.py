"""``jamloop compare``."""

import re
from pathlib import Path

import click

from ..base.writing import new_folder, require_empty, write_new
from ..lab.records.record import Record, result_of, traceback_in
from ..lab.running.local import run_experiment
from ..lab.running.progress import ProgressBar
from ..lab.studies.compare import DEFAULT_SCHEMES, further_seeds, same_attack
from ..lab.studies.comparison_table import as_cells, as_latex, notes_on, table_row
from ..lab.studies.csv_table import write_rows
from ..lab.studies.expected_cost import expectation
from . import options
from .exits import exit_for
from .report import print_lines, print_table


@click.command()
@click.argument("scenario", default="reactor-ellipsoid")
@click.option(
    "--scheme",
    "schemes",
    multiple=True,
    help="A built-in name or module:Class, and any keys of its own, as in 'lqg period=10'. "
    f"Repeat it.  [default: {', '.join(DEFAULT_SCHEMES)}]",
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
    names = list(dict.fromkeys(schemes or DEFAULT_SCHEMES))
    loaded = options.load_scenario(scenario, settings, attack)
    experiments, left_out = same_attack(loaded, names)
    for name, reason in left_out.items():
        options.warn(reason.at(f"the {name} scheme is left out"))
    for warning in dict.fromkeys(w for each in experiments.values() for w in each.warnings()):
        options.warn(warning)
    folder, results, titles = new_folder(out, "compare"), [], []
    for name, experiment in experiments.items():
        place = new_folder(folder / re.sub(r"[^\w.=+-]+", "-", name)[:100], name)
        summary = run_experiment(experiment, place, not in_process)
        exit_for(summary.status, summary.reason, traceback_in(place))
        final, verdict = summary.final_norm, summary.verdict.partition(":")[0]
        counts = f"{summary.status}, {summary.samples} samples, {summary.lost} lost"
        print_lines(
            [(f"{name} ", f"{verdict}; {counts}" + (f", final ‖x‖ {final:.3g}" if final else ""))]
        )
        results.append(result_of(Record(place)))
        titles.append(f"{name}, {verdict.removesuffix(' to converge')}")
    save(draw_side_by_side(results, titles), folder / "figure.png")
    runs = {name: [result.summary] for name, result in zip(experiments, results, strict=True)}
    first = next(iter(experiments.values())).plant.setup.seed
    with ProgressBar("run", seeds * len(runs)) as meter:
        for name, summary in further_seeds(loaded, list(runs), range(first + 1, first + seeds)):
            runs[name].append(summary)
            meter.show(sum(map(len, runs.values())))
    rows = [
        table_row(name, runs[name], each.state_size, expectation(each))
        for name, each in experiments.items()
    ]
    print_table(as_cells(rows))
    print_lines(("note", note) for note in notes_on(rows))
    write_rows(rows, folder / "comparison.csv")
    write_new(folder / "comparison.tex", as_latex(rows))
    save(draw_cost_against_rate(rows, width or 4.8), folder / "cost.png")
    print_lines([("table", f"{folder / 'comparison.csv'}, and as .tex")])
    print_lines([("figure", f"{folder / 'figure.png'} for the first seed, and cost.png")])
