"""``jamloop run``."""

from pathlib import Path

import click

from ..base.writing import new_folder, require_vacant
from ..lab.experiment import Experiment
from ..lab.progress import Meter
from ..lab.records import layout
from ..lab.records.record import Record, traceback_in
from ..lab.results.summary import Summary
from ..lab.running import run_experiment
from . import options
from .exits import exit_for
from .report import print_summary


@click.command()
@options.scenario_argument
@options.attack_option
@options.set_option
@options.out_option
@options.in_process_option
@options.realtime_option
@options.speed_option
@options.no_plot_option
def run(
    scenario: str,
    attack: Path | None,
    settings: tuple[str, ...],
    out: Path | None,
    in_process: bool,
    realtime: bool,
    speed: float | None,
    no_plot: bool,
) -> None:
    """Run a scenario on four processes, and leave its record.

    SCENARIO is a TOML file, a plant file, a run's folder, or one of reactor (the default),
    reactor-deadbeat, reactor-ellipsoid, reactor-realistic, pendulum and pendulum-nonlinear.

    \b
    Example:
      jamloop run reactor --attack bursts.csv --set steps=1000 --out first
    """
    require_vacant(out)
    loaded = options.load_scenario(scenario, settings, attack, realtime, speed)
    experiment = options.prepare_aloud(loaded)
    experiment.compile(options.note)
    folder = new_folder(out, experiment.name)
    options.note(f"running {experiment.name} into {folder}")
    summary = run_shown(experiment, folder, in_process)
    print_summary(summary, folder)
    # After a failure or Ctrl-C the user wants the prompt back; `jamloop plot` can draw it later.
    exit_for(summary.status, summary.reason, traceback_in(folder))
    if not no_plot:
        from ..lab.figures.style import save

        save(Record(folder).figure(), folder / layout.FIGURE)


def run_shown(experiment: Experiment, folder: Path, in_process: bool) -> Summary:
    with Meter("step", experiment.timing.steps) as meter:
        return run_experiment(experiment, folder, not in_process, meter.show_status)
