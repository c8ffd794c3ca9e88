"""A grid over scenario keys, times seeds, into one tidy table."""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from ...base.display import as_dataframe, html_table
from ...base.errors import InputError, printable
from ...base.own_code import OwnCode
from ...base.settings import Table, as_table
from ...base.wording import as_spoken, in_python_terms
from ...theory.scheme import Design
from ..experiment import prepare, read_own_code
from ..progress import Meter
from ..results.summary import QUALITY
from ..running import run_unrecorded
from ..scenario.plant import with_file
from ..scenario.scenario import Scenario, tables_of, with_tables
from .csv_table import write_rows
from .digests import content_digest, digest
from .executors import Failure, Job, Pool, open_pool
from .grid import Cell, make_cells
from .ledger import Ledger, open_ledger

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

RESULTS = "results.csv"
CONVERGED_BELOW = 1e-3

_CODE = "code"
_MOST_WARNINGS = 10
_ROWS_SHOWN = 10

_FROM_SUMMARY = (
    *("steps", "samples", "delivered", "lost", "overflows", "bound_violations", "bits"),
    *("final_norm", "tail_norm", "certificate_applies", "zoom_outs"),
    *QUALITY,
)
MEASURES = ("converged", *_FROM_SUMMARY, "lost_duty", "kappa", "max_duty", "data_rate_limit")


@dataclass(frozen=True)
class Sweep:
    """The table that ``sweep`` returns.

    Parameters
    ----------
    rows
        A dict for each run, in the grid's order.
    keys
        The keys that were varied.
    converged_below
        The share of ‖x₀‖ below which a run counted as converged.

    Examples
    --------
    >>> result = jamloop.sweep(jamloop.Scenario.load("reactor"), {"steps": [4000]}, workers=1)
    >>> result.keys, result.rows[0]["status"]
    (['steps'], 'completed')
    """

    rows: list[Table]
    keys: list[str]
    converged_below: float

    def figure(
        self, measure: str = "converged", *, width: float | None = None, axes: "Axes | None" = None
    ) -> "Figure":
        """Draw the mean of a column against the last varied key, with 95 % intervals.

        Parameters
        ----------
        measure
            The column.
        width
            In inches; 3.5 fits a journal's column.
        axes
            Your own Matplotlib axes, to draw into instead.

        Returns
        -------
        matplotlib.figure.Figure
            A new one, or that of ``axes``.
        """
        from ..figures.sweep import draw_sweep

        return draw_sweep(self.rows, self.keys, measure, self.converged_below, width, axes)

    def to_dataframe(self) -> "DataFrame":
        """Return the rows as a pandas table."""
        return as_dataframe(self.rows)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.rows)} runs over {', '.join(self.keys) or 'seeds'}>"

    def _repr_html_(self) -> str:
        shown = ["scenario", *self.keys, "seed", "status", "converged", "cost", "lost_duty"]
        rows = [[row.get(name) for name in shown] for row in self.rows[:_ROWS_SHOWN]]
        rest = f"; the first {_ROWS_SHOWN} are shown" if len(self.rows) > _ROWS_SHOWN else ""
        return html_table(f"Sweep of {len(self.rows)} runs{rest}", rows, shown)


@in_python_terms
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
    """Run every combination of some keys' values, for a number of seeds.

    Parameters
    ----------
    scenarios
        One scenario or several.
    vary
        The values to try, by dotted key.
    seeds
        The runs at each combination, with seeds that count up from the scenario's.
    out
        A folder for ``results.csv``. The same call then resumes an interrupted sweep.
    workers
        The local processes to use; by default, one for each core.
    scheduler
        The address of a Dask cluster to use instead.
    converged_below
        A run has converged if it completed, and ‖x‖ stayed within this share of ‖x₀‖ for its
        last tenth.
    progress
        Called with the number of runs done, and their total. By default they are shown.

    Returns
    -------
    Sweep
        A run that fails gets the status "failed" and a reason, and does not stop the others.

    Examples
    --------
    >>> scenario = jamloop.Scenario.load("reactor").with_attack({"kind": "bernoulli"})
    >>> grid = {"attack.probability": [0.0, 0.2]}
    >>> [row["converged"] for row in jamloop.sweep(scenario, grid, converged_below=0.01).rows]
    [True, False]
    """
    listed = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
    cells = make_cells(listed, vary, seeds)
    fingerprint = digest(
        [[cell.labels, tables_of(cell.scenario)] for cell in cells], seeds, converged_below
    )
    with ExitStack() as stack:
        folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory()))
        ledger = stack.enter_context(open_ledger(folder, fingerprint))
        table = folder / RESULTS
        if table.exists() and ledger.entries.get(RESULTS) != content_digest(table):
            raise InputError(f"{table} has been edited; move it away, and it is written afresh")
        codes = [read_own_code(cell.scenario) for cell in cells]
        _require_same_code(codes, ledger, folder)
        if progress is None:
            progress = stack.enter_context(Meter.if_watched("run")).show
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
            progress(len(results), len(points))
        rows = [_row(cells[number], seed, results[key]) for key, (number, seed) in points.items()]
        write_rows(rows, table)
        ledger.add(RESULTS, content_digest(table))
    return Sweep(rows, list(vary), converged_below)


def _require_same_code(codes: list[OwnCode], ledger: Ledger, folder: Path) -> None:
    texts = {(name, source.text) for code in codes for name, source in code.modules.items()}
    fingerprint = digest(sorted(texts))
    if ledger.entries.get(_CODE, fingerprint) != fingerprint:
        raise InputError(
            f"your own modules have changed since the sweep in {folder} began; choose another --out"
        )
    if texts and _CODE not in ledger.entries:
        ledger.add(_CODE, fingerprint)


def _prepare_cells(
    cells: list[Cell], codes: list[OwnCode], pool: Pool, ledger: Ledger
) -> list[Any]:
    """For each cell, a scenario that needs no file, its design and its code; or else a Failure."""
    keys = [f"design {digest(tables_of(_for_design(cell.scenario)))}" for cell in cells]
    missing = {
        key: (_portable(_for_design(cell.scenario)), code)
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
        warnings.warn(as_spoken(note), stacklevel=4)
    if all(isinstance(entry, Failure) for entry in ready):
        raise InputError(f"no point of the sweep can run; the first fails with: {ready[0]}")
    return ready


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
    tables["control"] = (
        {"scheme": experiment.scheme_name} | experiment.weights | as_table(experiment.loop)
    )
    return with_tables(scenario, tables), msgspec.structs.replace(design, control=control), code


def _run_point(
    scenario: Scenario, design: Design, code: OwnCode, seed: int, converged_below: float
) -> Table:
    experiment = prepare(scenario.set({"seed": seed}), design, code)
    summary, _ = run_unrecorded(experiment)
    tail, certificate = summary.tail_distance, summary.certificate
    settled = None if tail is None else tail <= converged_below * experiment.state_size
    return {
        "status": summary.status,
        "converged": summary.status == "completed" and settled,
        **{name: getattr(summary, name) for name in ("scheme", *_FROM_SUMMARY)},
        "lost_duty": summary.losses.duty,
        "kappa": summary.losses.kappa,
        "max_duty": certificate and certificate.max_duty,
        "data_rate_limit": experiment.data_rate_limit,
        "reason": summary.reason,
    }


def _first_seed(cell: Cell) -> int:
    seed = tables_of(cell.scenario).get("seed", 0)
    return int(seed) if isinstance(seed, int | float) else 0


def _row(cell: Cell, seed: int, result: Table | Failure) -> Table:
    if isinstance(result, Failure):
        blank = dict.fromkeys(("converged", "scheme", *MEASURES))
        result = {"status": "failed", **blank, "reason": as_spoken(printable(result))}
    # A varied key such as "steps" keeps the value that was asked for.
    return cell.labels | {"seed": seed} | result | cell.labels
