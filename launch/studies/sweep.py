"""A grid over scenario keys, times seeds, into one tidy table."""

import csv
import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from ...theory.arithmetic import peak
from ...theory.errors import InputError, printable
from ...theory.schemes.base import Design
from ...theory.settings import Table
from ..experiment import prepare, read_own_code
from ..files import writing
from ..own_code import OwnCode
from ..running import run_unrecorded
from ..scenario.plant import with_file
from ..scenario.scenario import Scenario
from .executors import Failure, Job, Pool, open_pool
from .grid import Cell, make_cells
from .ledger import Ledger, open_ledger

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULTS = "results.csv"
CONVERGED_BELOW = 1e-3

_CODE = "code"
_MOST_WARNINGS = 10

_FROM_SUMMARY = (
    *("steps", "samples", "delivered", "lost", "overflows", "bound_violations", "bits"),
    *("final_norm", "tail_norm", "certificate_applies"),
)
MEASURES = ("converged", *_FROM_SUMMARY, "lost_duty", "kappa", "max_duty", "data_rate_limit")


@dataclass(frozen=True)
class Sweep:
    """``rows`` has a dict for each point, in the grid's order: ``pandas.DataFrame(rows)`` works."""

    rows: list[Table]
    keys: list[str]
    converged_below: float

    def figure(self, measure: str = "converged") -> "Figure":
        """The mean of a column against the last varied key, with 95 % confidence intervals."""
        from ..figures.sweep import draw_sweep

        return draw_sweep(self.rows, self.keys, measure, self.converged_below)


def sweep(
    scenarios: Scenario | Sequence[Scenario],
    vary: Mapping[str, Iterable[Any]],
    *,
    seeds: int = 1,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    converged_below: float = CONVERGED_BELOW,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Run every combination of the values in ``vary``, for ``seeds`` seeds from the scenario's.

    A run has converged if it completed, and ‖x‖ stayed within ``converged_below``·‖x₀‖ for its
    last tenth. With ``out``, the table is saved there, and the same call resumes an interrupted
    sweep. A point that fails gets the status "failed" and a reason.
    """
    listed = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
    cells = make_cells(listed, vary, seeds)
    fingerprint = _digest(
        [[cell.labels, cell.scenario._tables] for cell in cells], seeds, converged_below
    )
    with ExitStack() as stack:
        folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory()))
        ledger = stack.enter_context(open_ledger(folder, fingerprint))
        table = folder / RESULTS
        if table.exists() and ledger.entries.get(RESULTS) != _content_digest(table):
            raise InputError(f"{table} has been edited; move it away, and it is written afresh")
        codes = [read_own_code(cell.scenario) for cell in cells]
        _require_same_code(codes, ledger, folder)
        pool = stack.enter_context(open_pool(workers, scheduler))
        ready = _prepare_cells(cells, codes, pool, ledger)
        points = {
            f"point {number} {offset}": (number, _first_seed(cell) + offset)
            for number, cell in enumerate(cells)
            for offset in range(seeds)
        }
        results = {key: ready[n] for key, (n, _) in points.items() if isinstance(ready[n], Failure)}
        results |= {key: ledger.entries[key] for key in points.keys() & ledger.entries.keys()}
        jobs: list[Job] = [
            (key, (*ready[number], seed, converged_below))
            for key, (number, seed) in points.items()
            if key not in results
        ]
        for key, result in pool.map(_run_point, jobs):
            if not isinstance(result, Failure):  # a failure is tried again on resuming
                ledger.add(key, result)
            results[key] = ledger.entries.get(key, result)
            if progress:
                progress(len(results), len(points))
        rows = [_row(cells[number], seed, results[key]) for key, (number, seed) in points.items()]
        _write(rows, table)
        ledger.add(RESULTS, _content_digest(table))
    return Sweep(rows, list(vary), converged_below)


def _require_same_code(codes: list[OwnCode], ledger: Ledger, folder: Path) -> None:
    texts = {(name, source.text) for code in codes for name, source in code.modules.items()}
    digest = _digest(sorted(texts))
    if ledger.entries.get(_CODE, digest) != digest:
        raise InputError(
            f"your own modules have changed since the sweep in {folder} began; choose another --out"
        )
    if texts and _CODE not in ledger.entries:
        ledger.add(_CODE, digest)


def _prepare_cells(
    cells: list[Cell], codes: list[OwnCode], pool: Pool, ledger: Ledger
) -> list[Any]:
    """For each cell, a scenario that needs no file, its design and its code; or else a Failure."""
    keys = [f"design {_digest(cell.scenario._for_design()._tables)}" for cell in cells]
    missing = {
        key: (_portable(cell.scenario._for_design()), code)
        for key, cell, code in zip(keys, cells, codes, strict=True)
        if key not in ledger.entries
    }
    failures = {}
    for key, result in pool.map(_design, missing.items()):
        if isinstance(result, Failure):
            failures[key] = result
        else:
            ledger.add(key, result)
    notes: dict[str, None] = {}
    ready = [
        failures.get(key)
        or _self_contained(cell.scenario, msgspec.convert(ledger.entries[key], Design), code, notes)
        for key, cell, code in zip(keys, cells, codes, strict=True)
    ]
    for note in list(notes)[:_MOST_WARNINGS]:
        warnings.warn(note, stacklevel=3)
    if all(isinstance(entry, Failure) for entry in ready):
        raise InputError(f"no point of the sweep can run; the first fails with: {ready[0]}")
    return ready


def _portable(scenario: Scenario) -> Scenario:
    """With its plant inline, if that can be read: a cluster need not see this machine's files."""
    try:
        plant, _ = with_file(scenario._tables["plant"])
    except (InputError, KeyError, AttributeError):
        return scenario
    return scenario.set({"plant": {key: value for key, value in plant.items() if key != "file"}})


def _design(scenario: Scenario, code: OwnCode) -> Design:
    return prepare(scenario, code=code).design


def _self_contained(
    scenario: Scenario, design: Design, code: OwnCode, notes: dict[str, None]
) -> tuple[Scenario, Design, OwnCode] | Failure:
    try:
        experiment = prepare(scenario, design, code)
    except InputError as error:
        return Failure(error)
    notes |= dict.fromkeys(experiment.warnings())
    control = experiment.running_control
    tables = experiment.tables() | {"attack": experiment.attack.as_table()}
    tables["control"] = {"scheme": experiment.scheme_name}
    return replace(scenario, _tables=tables), msgspec.structs.replace(design, control=control), code


def _run_point(
    scenario: Scenario, design: Design, code: OwnCode, seed: int, converged_below: float
) -> Table:
    experiment = prepare(scenario.set({"seed": seed}), design, code)
    summary, _ = run_unrecorded(experiment)
    size = peak(experiment.plant.setup.x0) or experiment.plant.model.x0_bound
    tail, certificate = summary["tail_norm"], design.certificate
    settled = None if tail is None else tail <= converged_below * size
    return {
        "status": summary["status"],
        "converged": summary["status"] == "completed" and settled,
        **{name: summary[name] for name in ("scheme", *_FROM_SUMMARY)},
        "lost_duty": summary["losses"]["duty"],
        "kappa": summary["losses"]["kappa"],
        "max_duty": certificate and certificate.max_duty,
        "data_rate_limit": experiment.data_rate_limit,
        "reason": summary["reason"],
    }


def _first_seed(cell: Cell) -> int:
    seed = cell.scenario._tables.get("seed", 0)
    return int(seed) if isinstance(seed, int | float) else 0


def _row(cell: Cell, seed: int, result: Table | Failure) -> Table:
    if isinstance(result, Failure):
        blank = dict.fromkeys(("converged", "scheme", *MEASURES))
        result = {"status": "failed", **blank, "reason": printable(result)}
    # A varied key such as "steps" keeps the value that was asked for.
    return cell.labels | {"seed": seed} | result | cell.labels


def _write(rows: list[Table], path: Path) -> None:
    with writing(path), path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(map(_as_text, rows[0]))
        table.writerows([_as_text(row[column]) for column in rows[0]] for row in rows)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula, unless an apostrophe leads it."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def _digest(*values: Any) -> str:
    """Of the values, and of every file that they name."""
    digest = hashlib.sha256(msgspec.json.encode(_as_valid_text(values), order="sorted"))
    for path in sorted(set(_files(values))):
        digest.update(_content_digest(path).encode())
    return digest.hexdigest()


def _as_valid_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_valid_text(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_valid_text(entry) for entry in value]
    return printable(value) if isinstance(value, str) else value


def _content_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes() if path.is_file() else b"").hexdigest()


def _files(value: Any) -> Iterable[Path]:
    if isinstance(value, dict):
        if isinstance(value.get("file"), str):
            yield Path(value["file"])
        value = list(value.values())
    for entry in value if isinstance(value, list | tuple) else ():
        if isinstance(entry, dict | list | tuple):
            yield from _files(entry)
