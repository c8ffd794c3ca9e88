"""Repeats a recorded run under the attack as it really happened."""

from itertools import zip_longest
from pathlib import Path

import numpy as np

from ...attacker.plan import logged_attack
from ...base.arrays import Matrix
from ...base.errors import InputError, errors_at
from ..results.trace import Trace
from ..scenario.scenario import Scenario
from . import layout
from .record import Record
from .trace_file import column_names


def replay_scenario(folder: Path) -> Scenario:
    """The scenario that repeats this record's run.

    It is in lockstep: real time adds nothing to a run but accidents, which no replay can repeat.
    """
    record = Record(folder)
    if not record.summary["steps"]:
        raise InputError(f"{folder} holds no steps to replay")
    with errors_at(folder / layout.TRACE):
        columns = column_names(folder / layout.TRACE)
    scenario = record.scenario
    # The log has only the jamming. Forged indices and simulated delay come from the attack itself.
    simulates_delay = "late" in columns and not record.summary.get("realtime")
    if not (simulates_delay or "forged" in columns):
        schedule = str((folder / layout.ATTACK).absolute())
        scenario = scenario.with_attack(logged_attack(schedule, "input_jammed" in columns))
    return scenario.set({"steps": record.summary["steps"], "network.realtime": False})


def first_difference(original: Path, repeat: Path) -> int | None:
    """The first step at which two records' traces differ in any byte."""
    try:
        with (
            (original / layout.TRACE).open("rb") as old_file,
            (repeat / layout.TRACE).open("rb") as new_file,
        ):
            for line_number, (old, new) in enumerate(zip_longest(old_file, new_file)):
                if old != new:
                    return max(line_number - 1, 0)  # the first line has the columns' names
    except OSError as error:
        raise InputError(f"cannot read {error.filename} ({error.strerror})") from None
    return None


def differs_by_processor(original: Path, repeat: Path, step: int) -> bool:
    """Whether an older record, which lacks ``[computed]``, parts only in its last digits."""
    if "computed" in Record(original).scenario.tables:
        return False
    old_trace = Record(original).trace
    new_trace = Record(repeat).trace
    if step >= min(len(old_trace.time), len(new_trace.time)):
        return False
    old = _numbers_at(old_trace, step)
    new = _numbers_at(new_trace, step)
    tolerance = 1e-9 * np.nanmax(np.abs(old))
    return bool(np.allclose(old, new, rtol=0, atol=tolerance, equal_nan=True))


def _numbers_at(trace: Trace, step: int) -> Matrix:
    return np.hstack([trace.x[step], trace.xhat[step], trace.u[step], trace.error_bound[step]])
