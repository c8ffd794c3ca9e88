"""Makes a sweep's cells ready: each distinct design is made once, and each loop compiled once."""

import warnings
from collections import defaultdict
from typing import Final, NamedTuple

import msgspec

from ...base.errors import InputError, message_of
from ...base.kernels import COMPILING, machine_code_pays, was_compiled
from ...base.own_code import OwnCode
from ...base.remedies import Message
from ...base.settings import as_table
from ...theory.scheme import Design
from ..experiment.experiment import Experiment, prepare
from ..running.one_loop.run import OneLoop, loop_name, seconds_for, why_not_one_loop
from ..running.progress import waiting_for
from ..scenario.plant import with_file
from ..scenario.scenario import Scenario, tables_of, with_tables
from .checkpoint import Checkpoint
from .digests import digest
from .executors import Failure, Pool
from .grid import Cell

_MOST_WARNINGS: Final = 10
# The keys of [plant] that change the simulation, and of which the design is not told.
_UNKNOWN_TO_DESIGN: Final = ("mismatch", "disturbance_schedule", "noise_schedule")


class PreparedCell(NamedTuple):
    """A cell that needs no file and no search, so that any worker can run it."""

    scenario: Scenario
    design: Design
    code: OwnCode
    steps: int
    states: int
    loop: str | None  # the name of its loop; None if it takes the general path, on the nodes
    seconds: float  # for one run of that loop, interpreted
    as_machine_code: bool = False

    def experiment(self, seed: int) -> Experiment:
        return prepare(self.scenario.set({"seed": seed}), self.design, self.code)


def prepare_cells(
    cells: list[Cell], codes: list[OwnCode], seeds: int, pool: Pool, checkpoint: Checkpoint
) -> list[PreparedCell | Failure]:
    """Each cell made ready, or why it cannot run. ``seeds`` is the number of runs of each."""
    notes: list[str] = []
    ready: list[PreparedCell | Failure] = []
    designs = _designs(cells, codes, pool, checkpoint)
    for cell, design, code in zip(cells, designs, codes, strict=True):
        if isinstance(design, Failure):
            ready.append(design)
        else:
            ready.append(_ready(cell.scenario, design, code, notes))
    for note in list(dict.fromkeys(notes))[:_MOST_WARNINGS]:
        warnings.warn(note, stacklevel=4)
    if all(isinstance(cell, Failure) for cell in ready):
        first = Message(ready[0])
        raise InputError(first.at("no point of the sweep can run; the first fails with"))

    worth_compiling = _loops_worth_compiling(ready, seeds)
    for number, prepared in enumerate(ready):
        if isinstance(prepared, PreparedCell) and prepared.loop in worth_compiling:
            ready[number] = prepared._replace(as_machine_code=True)
    return ready


def _loops_worth_compiling(cells: list[PreparedCell | Failure], seeds: int) -> set[str]:
    seconds: defaultdict[str, float] = defaultdict(float)
    for cell in cells:
        if isinstance(cell, PreparedCell) and cell.loop:
            seconds[cell.loop] += cell.seconds * seeds
    return {name for name, total in seconds.items() if machine_code_pays(name, total)}


def compile_loops(cells: list[PreparedCell], pool: Pool) -> bool:
    """Return False, after one warning, if compiling fails.

    A worker would compile by itself, but then nothing would say what the wait is for.
    """
    jobs = {
        cell.loop: (cell,)
        for cell in cells
        if cell.loop and cell.as_machine_code and not was_compiled(cell.loop)
    }
    if not jobs:
        return True
    with waiting_for(COMPILING):
        complaints = [complaint for _, complaint in pool.map(_compile, jobs.items()) if complaint]
    if complaints:
        warnings.warn(complaints[0], stacklevel=4)
    return not complaints


def _compile(cell: PreparedCell) -> str:
    """Return the warning that compiling has failed, for the sweep's own process to give."""
    experiment = cell.experiment(seed=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        is_compiled = OneLoop(experiment).is_machine_code
    return "" if is_compiled or not caught else str(caught[-1].message)


def _designs(
    cells: list[Cell], codes: list[OwnCode], pool: Pool, checkpoint: Checkpoint
) -> list[Design | Failure]:
    """Each cell's design. Those that the checkpoint lacks are made in the pool, and added to it."""
    keys = []
    missing = {}
    for cell, code in zip(cells, codes, strict=True):
        scenario = _for_design(cell.scenario)
        key = f"design {digest(tables_of(scenario))}"
        keys.append(key)
        if key not in checkpoint.entries and key not in missing:
            missing[key] = (_portable(scenario), code)
    failures = {}
    for key, result in pool.map(_design, missing.items()):
        if isinstance(result, Failure):
            failures[key] = result
        else:
            checkpoint.add(key, result)
    return [failures.get(key) or msgspec.convert(checkpoint.entries[key], Design) for key in keys]


def _for_design(scenario: Scenario) -> Scenario:
    """Only what the design depends on."""
    needed = {"format", "plant", "control"}
    tables = {key: value for key, value in tables_of(scenario).items() if key in needed}
    plant = tables.get("plant")
    if isinstance(plant, dict):
        tables["plant"] = {key: plant[key] for key in plant if key not in _UNKNOWN_TO_DESIGN}
    return with_tables(scenario, tables)


def _portable(scenario: Scenario) -> Scenario:
    """With its plant inline, if that can be read: a cluster need not see this machine's files."""
    try:
        plant, _ = with_file(tables_of(scenario)["plant"])
    except (InputError, KeyError, AttributeError):
        return scenario
    return scenario.set({"plant": {key: value for key, value in plant.items() if key != "file"}})


def _design(scenario: Scenario, code: OwnCode) -> Design:
    return prepare(scenario, code=code).design


def _ready(
    scenario: Scenario, design: Design, code: OwnCode, notes: list[str]
) -> PreparedCell | Failure:
    """Check the cell under its design. Its warnings are added to ``notes``."""
    try:
        experiment = prepare(scenario, design, code)
    except InputError as error:
        return Failure(message_of(error))
    reason = why_not_one_loop(experiment)
    if reason:
        notes.append(
            f"{reason} is not compiled, so these runs take the general path, which is slow"
        )
    notes += experiment.warnings()
    tables = experiment.tables()
    tables["attack"] = experiment.attack.as_table()
    # The designed values travel in the design.
    tables["control"] = {
        "scheme": experiment.scheme_name,
        **experiment.weights,
        **as_table(experiment.loop),
    }
    return PreparedCell(
        scenario=with_tables(scenario, tables),
        design=msgspec.structs.replace(design, control=experiment.running_control),
        code=code,
        steps=experiment.timing.steps,
        states=experiment.plant.model.states,
        loop=None if reason else loop_name(experiment),
        seconds=0.0 if reason else seconds_for(experiment, experiment.timing.steps),
    )
