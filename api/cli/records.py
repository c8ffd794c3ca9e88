"""``jamloop plot``, ``jamloop replay`` and ``jamloop recover``."""

import tempfile
from pathlib import Path

import click

from ..base.errors import InputError
from ..base.writing import new_folder, require_absent, require_empty
from ..lab.records import layout
from ..lab.records.assemble import assemble
from ..lab.records.record import Record, result_of, traceback_in
from ..lab.records.replay import differs_by_processor, first_difference, replay_scenario
from ..lab.running.local import run_experiment
from ..launch.spool import FOLDER, Spool
from ..protocol.messages import Stop
from . import options
from .exits import FAILED, exit_for
from .report import print_summary


@click.command()
@click.argument("runs", nargs=-1, required=True, type=options.PATH)
@click.option("--out", type=options.PATH, metavar="FILE", help="A .png, .pdf or .svg file.")
@click.option(
    "--panels",
    metavar="A,B,…",
    help="The panels to draw, from state, outputs, inputs, error, samples and losses.",
)
@options.width_option
@options.force_option
def plot(
    runs: tuple[Path, ...], out: Path | None, panels: str | None, width: float | None, force: bool
) -> None:
    """Draw one run, or overlay several.

    With no --out, one run's figure.png is redrawn, and several go to overlay.png.

    \b
    Example:
      jamloop plot runs/first runs/second --out both.pdf
    """
    from ..lab.figures.run import draw_overlay
    from ..lab.figures.style import require_known_suffix, save

    records = [Record(folder) for folder in runs]
    is_overlay = len(records) > 1
    if is_overlay and panels:
        raise InputError("an overlay has panels of its own; give --panels with one run")
    redraws_own_figure = out is None and not is_overlay
    path = runs[0] / layout.FIGURE if redraws_own_figure else out or Path("overlay.png")
    require_known_suffix(path)
    require_absent(path, force or redraws_own_figure)
    if is_overlay:
        figure = draw_overlay([result_of(record) for record in records], width)
    else:
        figure = records[0].figure(panels.split(",") if panels else None, width=width)
    save(figure, path)
    click.echo(path)


@click.command()
@click.argument("run", type=options.PATH)
@click.option("--out", type=options.PATH, metavar="DIR", help="Keep the repeat's record here.")
@options.in_process_option
def replay(run: Path, out: Path | None, in_process: bool) -> None:
    """Repeat a run under its attack as it happened, and compare the traces.

    The exit status is 0 if they are identical, and 1 if not.

    \b
    Example:
      jamloop replay runs/first
    """
    require_empty(out)
    experiment = options.prepare_and_warn(replay_scenario(run))
    with tempfile.TemporaryDirectory() as scratch:
        folder = new_folder(out or Path(scratch), experiment.name)
        summary = run_experiment(experiment, folder, not in_process)
        exit_for(summary.status, summary.reason, traceback_in(folder))
        step = first_difference(run, folder)
        by_processor = step is not None and differs_by_processor(run, folder, step)
    if step is None:
        click.echo(f"identical: all {summary.steps} steps match byte for byte")
        return
    original = result_of(Record(run)).summary
    click.echo(f"different: the traces part at step {step}")
    if by_processor:
        click.echo(
            "they part in the last digits, as they do on another processor: a record of format "
            f"{original.format} does not keep its discretized model, which LAPACK computes"
        )
    elif original.realtime:
        accidents = original.network_losses + original.delay_losses
        click.echo(
            f"the run was in real time, with {accidents} samples lost to the network or to delay "
            f"and {original.realtime.late_inputs} late inputs; a replay repeats only the jamming"
        )
    raise click.exceptions.Exit(FAILED)


@click.command()
@click.argument("run", type=options.PATH)
@options.verbose_option
def recover(run: Path, verbose: bool) -> None:
    """Make a record from what a killed launcher or plant node left behind.

    \b
    Example:
      jamloop recover runs/first
    """
    spool = Spool(run / FOLDER)
    if not (spool.folder / "header").is_file():
        raise InputError(f"{run} holds no unfinished run, so there is nothing to recover")
    with spool:
        if not spool.claim():
            raise InputError(f"the run in {run} is still going; end it first")
        summary = assemble(spool, Stop("failed", "the plant node was killed"))
        print_summary(summary, run, verbose)
