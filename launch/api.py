"""The functions of the Python API. They raise where the command line prints an error."""

import os
import tempfile
import warnings
from pathlib import Path

from ..protocol.errors import RunError
from ..theory.schemes.base import Design
from .experiment import Experiment, prepare
from .files import new_folder, require_vacant
from .records.record import Record
from .running import run_experiment
from .scenario.scenario import Scenario


def design(scenario: Scenario | str | os.PathLike[str]) -> Design:
    """Design whatever the scenario leaves out. Raises an InputError if that cannot be done."""
    return _prepare(scenario).design


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    processes: bool = False,
    out: str | os.PathLike[str] | None = None,
) -> Record:
    """Run in this process or on four, with the same result, and keep a folder if ``out`` is given.

    Divergence is a result. A failed node raises a RunError, and Ctrl-C a KeyboardInterrupt, once
    the steps so far are saved in ``out``.
    """
    wanted = None if out is None else Path(out)
    require_vacant(wanted)
    experiment = _prepare(scenario)
    with tempfile.TemporaryDirectory() as scratch:
        folder = new_folder(wanted or Path(scratch), experiment.name)
        summary = run_experiment(experiment, folder, processes)
        if summary["status"] == "interrupted":
            raise KeyboardInterrupt
        if summary["status"] == "failed":
            raise RunError(summary["reason"])
        return Record(folder) if wanted else Record(folder)._detach(experiment.name)


def _prepare(scenario: Scenario | str | os.PathLike[str]) -> Experiment:
    experiment = prepare(scenario if isinstance(scenario, Scenario) else Scenario.load(scenario))
    for warning in experiment.warnings():
        warnings.warn(warning, stacklevel=3)
    return experiment
