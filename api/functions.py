"""The functions of the Python API. They raise where the command line prints an error."""

import os
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias, overload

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

if TYPE_CHECKING:
    from .lab.margin.by_loss_mode import MarginsByLossMode

_Source: TypeAlias = Scenario | str | os.PathLike[str]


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
    >>> design.certificate.claim()
    'stable while under 0.77 % of the steps lose a sample'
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


@overload
def margin(  # type: ignore[overload-overlap]
    scenario: _Source,
    *,
    window: int | None = None,
    seconds: float | None = None,
    deliveries: int = 1,
    on_loss: Literal["all"],
) -> "MarginsByLossMode": ...


@overload
def margin(
    scenario: _Source,
    *,
    window: int | None = None,
    seconds: float | None = None,
    deliveries: int = 1,
    on_loss: str | None = None,
) -> Margin: ...


def margin(
    scenario: Scenario | str | os.PathLike[str],
    *,
    window: int | None = None,
    seconds: float | None = None,
    deliveries: int = 1,
    on_loss: str | None = None,
) -> "Margin | MarginsByLossMode":
    """Find how much jamming a loop bears. Of the scenario's attack, only its direction counts.

    Parameters
    ----------
    scenario
        A ``Scenario``, or anything that ``Scenario.load`` takes.
    window
        Also ask how many of any so many samples may be lost.
    seconds
        Stop after about this long. By default the work is counted and not timed, so that every
        machine gives the same figures.
    deliveries
        At least this many samples arrive between two bursts.
    on_loss
        A value for ``control.on_loss``; or "all", to compare them.

    Returns
    -------
    Margin
        What is proved, what was seen to break the loop, and the attacks that do. For "all", a dict
        of those by mode. It prints as one table, and has ``as_dict`` and ``save`` too.

    Examples
    --------
    >>> plant = jamloop.Scenario.from_arrays(0.9, 1, 1, dt=1, time="discrete")
    >>> loaded = plant.set({"plant.x0": [0], "plant.disturbance": 0.1, "safe.y1": 0.8})
    >>> margin = jamloop.margin(loaded.with_controller(0.05))
    >>> margin.bears_everything, margin.safe["outage"]["breaks"]
    (True, 12)
    """
    from .lab.margin.analysis import Watcher
    from .lab.margin.by_loss_mode import find_margins
    from .lab.margin.question import Question

    question = Question(window, deliveries, seconds)
    loaded = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    with ProgressBar("starting") as meter:
        found, notes = find_margins(loaded, question, on_loss, Watcher(meter.show_work))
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
