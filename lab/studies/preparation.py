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
from ..running.one_loop.run import CompiledRuns, loop_name, seconds_for, why_not_compiled
from ..running.progress import waiting_for
from ..scenario.plant import with_file
from ..scenario.scenario import Scenario, tables_of, with_tables
from .checkpoint import Checkpoint
from .digests import digest
from .executors import Failure, Pool
from .grid import Cell

_MOST_WARNINGS: Final = 10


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
    notes: dict[str, None] = {}
    designs = _designs(cells, codes, pool, checkpoint)
    ready = [
        design if isinstance(design, Failure) else _ready(cell.scenario, design, code, notes)
        for cell, design, code in zip(cells, designs, codes, strict=True)
    ]
    for note in list(notes)[:_MOST_WARNINGS]:
        warnings.warn(note, stacklevel=4)
    if all(isinstance(cell, Failure) for cell in ready):
        raise InputError(
            Message(ready[0]).at("no point of the sweep can run; the first fails with")
        )
    seconds: defaultdict[str, float] = defaultdict(float)
    for cell in ready:
        if isinstance(cell, PreparedCell) and cell.loop:
            seconds[cell.loop] += cell.seconds * seeds
    compiled = {name for name, total in seconds.items() if machine_code_pays(name, total)}
    return [
        cell._replace(as_machine_code=cell.loop in compiled)
        if isinstance(cell, PreparedCell)
        else cell
        for cell in ready
    ]


def compile_loops(cells: list[PreparedCell], pool: Pool) -> None:
    """A worker would do it by itself, but then nothing would say what the wait is for."""
    loops = {str(cell.loop): (cell,) for cell in cells if cell.as_machine_code}
    if missing := {name: job for name, job in loops.items() if not was_compiled(name)}:
        with waiting_for(COMPILING):
            list(pool.map(_compile, missing.items()))


def _compile(cell: PreparedCell) -> None:
    CompiledRuns(cell.experiment(seed=0))


def _designs(
    cells: list[Cell], codes: list[OwnCode], pool: Pool, checkpoint: Checkpoint
) -> list[Design | Failure]:
    keys = [f"design {digest(tables_of(_for_design(cell.scenario)))}" for cell in cells]
    missing = {
        key: (_portable(_for_design(cell.scenario)), code)
        for key, cell, code in zip(keys, cells, codes, strict=True)
        if key not in checkpoint.entries
    }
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
    if isinstance(tables.get("plant"), dict):
        tables["plant"] = {k: v for k, v in tables["plant"].items() if k != "mismatch"}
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
    scenario: Scenario, design: Design, code: OwnCode, notes: dict[str, None]
) -> PreparedCell | Failure:
    try:
        experiment = prepare(scenario, design, code)
    except InputError as error:
        return Failure(message_of(error))
    if reason := why_not_compiled(experiment):
        notes[f"{reason} is not compiled, so these runs take the general path, which is slow"] = (
            None
        )
    notes |= dict.fromkeys(experiment.warnings())
    tables = experiment.tables() | {"attack": experiment.attack.as_table()}
    tables["control"] = (
        {"scheme": experiment.scheme_name} | experiment.weights | as_table(experiment.loop)
    )
    return PreparedCell(
        scenario=with_tables(scenario, tables),
        design=msgspec.structs.replace(design, control=experiment.running_control),
        code=code,
        steps=experiment.timing.steps,
        states=experiment.plant.model.states,
        loop=None if reason else loop_name(experiment),
        seconds=0.0 if reason else seconds_for(experiment, experiment.timing.steps),
    )
