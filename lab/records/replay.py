"""Repeats a recorded run under the attack as it really happened."""

from itertools import zip_longest
from pathlib import Path

import numpy as np

from ...attacker.plan import logged_attack
from ...base.errors import InputError, errors_at
from ..scenario.scenario import Scenario
from . import layout
from .record import Record
from .trace_file import column_names


def replay_scenario(folder: Path) -> Scenario:
    """In lockstep: a clock adds nothing to a run but accidents, which no replay can repeat."""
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
        with (original / layout.TRACE).open("rb") as a, (repeat / layout.TRACE).open("rb") as b:
            rows = enumerate(zip_longest(a, b), start=-1)
            return next((max(step, 0) for step, (old, new) in rows if old != new), None)
    except OSError as error:
        raise InputError(f"cannot read {error.filename} ({error.strerror})") from None


def differs_by_processor(original: Path, repeat: Path, step: int) -> bool:
    """Whether an older record, which lacks ``[computed]``, parts only in its last digits."""
    if "computed" in Record(original).scenario.tables:
        return False
    old, new = (Record(folder).trace for folder in (original, repeat))
    if step >= min(len(old.time), len(new.time)):
        return False
    a, b = (
        np.hstack([t.x[step], t.xhat[step], t.u[step], t.error_bound[step]]) for t in (old, new)
    )
    return bool(np.allclose(a, b, rtol=0, atol=1e-9 * np.nanmax(np.abs(a)), equal_nan=True))
