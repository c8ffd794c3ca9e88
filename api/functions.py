"""The functions of the Python API. They raise where the command line prints an error."""

import os
import tempfile
import warnings
from pathlib import Path

from .base.errors import RunError
from .base.writing import new_folder, require_empty
from .lab.experiment.experiment import Experiment, prepare
from .lab.margin.result import Margin
from .lab.records.record import Record, read_whole, traceback_in
from .lab.results.trace import Trace, joined
from .lab.running.local import run_experiment
from .lab.running.progress import ProgressBar, waiting_for
from .lab.scenario.scenario import Scenario
from .theory.scheme import Design


def design(scenario: Scenario | str | os.PathLike[str]) -> Design:
    """Design whatever the scenario leaves out, and run nothing.

    Parameters
    ----------
    scenario
        A ``Scenario``, or anything that ``Scenario.load`` takes.

    Returns
    -------
    Design
        The gains and thresholds in ``control``, and their ``certificate``.

    Raises
    ------
    InputError
        If a key is wrong, or the plant cannot be stabilized.

    Examples
    --------
    >>> design = jamloop.design("reactor")
    >>> f"stable while under {design.certificate.max_duty:.2%} of the steps lose a sample"
    'stable while under 0.78% of the steps lose a sample'
    """
    return _prepare(scenario).design


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    processes: bool = False,
    out: str | os.PathLike[str] | None = None,
) -> Record:
    """Run a scenario. A loop that diverges is a result, and raises nothing.

    Parameters
    ----------
    scenario
        A ``Scenario``, or anything that ``Scenario.load`` takes.
    processes
        Whether to run the four nodes as four processes, over ZeroMQ. The result is the same.
    out
        A new or empty folder to keep the record in. By default none is kept.

    Returns
    -------
    Record
        Its ``summary``, its ``trace``, and the ``scenario`` that repeats it.

    Raises
    ------
    InputError
        If the scenario cannot be run.
    RunError
        If a node fails. The steps so far are saved in ``out``, as they are after Ctrl-C.

    Examples
    --------
    >>> summary = jamloop.run("reactor").summary
    >>> summary["status"], summary["lost"] > 0, summary["final_norm"] < 0.01
    ('completed', True, True)
    """
    wanted = None if out is None else Path(out)
    require_empty(wanted)
    experiment = _prepare(scenario)
    with tempfile.TemporaryDirectory() as scratch:
        folder = new_folder(wanted or Path(scratch), experiment.name)
        pieces: list[Trace] = []  # with no folder to keep, writing the trace would be wasted
        summary = run_experiment(experiment, folder, processes, pieces=None if wanted else pieces)
        if summary.status == "interrupted":
            raise KeyboardInterrupt
        if summary.status == "failed":
            failure = RunError(summary.reason)
            if traceback := traceback_in(folder):
                failure.add_note(traceback)
            raise failure
        return Record(folder) if wanted else read_whole(folder, experiment.name, joined(pieces))


def margin(
    scenario: Scenario | str | os.PathLike[str],
    *,
    window: int | None = None,
    seconds: float | None = None,
) -> Margin:
    """Find how much jamming a loop bears. The scenario's own attack is ignored.

    Parameters
    ----------
    scenario
        A ``Scenario``, or anything that ``Scenario.load`` takes.
    window
        Also ask how many of any so many samples may be lost.
    seconds
        Give what is known after this long. By default that is 55, not counting any compiling.

    Returns
    -------
    Margin
        What is proved safe, what was seen to break the loop, and the attacks that do.

    Examples
    --------
    >>> plant = jamloop.Scenario.from_arrays(-1.25, 1, 1, dt=1, time="discrete")
    >>> margin = jamloop.margin(plant.set({"control.scheme": "lqg"}), seconds=0.5)
    >>> round(margin.probability["proved"], 3)
    0.64
    """
    from .lab.margin.analysis import find_margin

    loaded = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    with ProgressBar("starting") as meter:
        found, notes = find_margin(loaded, window, seconds, meter.show_work)
    for warning in notes:
        warnings.warn(warning, stacklevel=2)
    return found


def _prepare(scenario: Scenario | str | os.PathLike[str]) -> Experiment:
    loaded = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    with waiting_for("designing"):
        experiment = prepare(loaded)
    for warning in experiment.warnings():
        warnings.warn(warning, stacklevel=4)
    return experiment
