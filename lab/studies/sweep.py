"""A grid over scenario keys, times seeds, into one tidy table."""

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ...base.display import as_dataframe, html_table
from ...base.errors import InputError, printable
from ...base.own_code import OwnCode
from ...base.plugins import is_reference
from ...base.remedies import Message
from ...base.settings import Table
from ...base.writing import ANOTHER_FOLDER
from ..experiment.experiment import read_own_code
from ..running.progress import ProgressBar
from ..scenario.changes import references_in
from ..scenario.scenario import Scenario, tables_of
from .checkpoint import Checkpoint, open_checkpoint
from .csv_table import write_rows
from .digests import content_digest, digest
from .executors import Failure, Pool, open_pool
from .grid import Cell, make_cells
from .points import COLUMNS, in_jobs, run_points
from .preparation import PreparedCell, compile_loops, prepare_cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

RESULTS = "results.csv"
CONVERGED_BELOW = 1e-3

_CODE = "code"
_ROWS_SHOWN = 10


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
            The column. With a table ``[safe]``, "converged" gets a second panel above it, with the
            share of the runs that stayed safe.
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

    @property
    def safe_share(self) -> float | None:
        """The share of the runs with a table ``[safe]`` that stayed safe; None if none has one."""
        judged = [row["safe"] for row in self.rows if row.get("safe") is not None]
        return sum(judged) / len(judged) if judged else None

    def to_dataframe(self) -> "DataFrame":
        """Return the rows as a pandas table."""
        return as_dataframe(self.rows)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.rows)} runs over {', '.join(self.keys) or 'seeds'}>"

    def _repr_html_(self) -> str:
        shown = ["scenario", *self.keys, "seed", "status", "converged", "cost", "lost_duty"]
        if any(row.get("safe") is not None for row in self.rows):
            shown.append("safe")
        rows = [[row.get(name) for name in shown] for row in self.rows[:_ROWS_SHOWN]]
        rest = f"; the first {_ROWS_SHOWN} are shown" if len(self.rows) > _ROWS_SHOWN else ""
        return html_table(f"Sweep of {len(self.rows)} runs{rest}", rows, shown)


def sweep(
    scenarios: Scenario | str | Sequence[Scenario | str],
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
        One scenario or several. Text is taken as by ``Scenario.load``.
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
    cells = make_cells(_loaded(scenarios), vary, seeds)
    described = [[cell.labels, tables_of(cell.scenario)] for cell in cells]
    fingerprint = digest(described, seeds, converged_below)
    with ExitStack() as stack:
        folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory()))
        checkpoint = stack.enter_context(open_checkpoint(folder, fingerprint))
        table = folder / RESULTS
        if table.exists() and checkpoint.entries.get(RESULTS) != content_digest(table):
            raise InputError(f"{table} has been edited; move it away, and it is written afresh")
        codes = [read_own_code(cell.scenario) for cell in cells]
        _require_same_code(codes, checkpoint, folder)
        if progress is None:
            progress = stack.enter_context(ProgressBar("run")).show
        pool = stack.enter_context(open_pool(workers, scheduler, _has_no_users_code(cells)))
        ready = prepare_cells(cells, codes, seeds, pool, checkpoint)
        points = [_points_of(cell, number, seeds) for number, cell in enumerate(cells)]
        results = _run_missing(ready, points, converged_below, pool, checkpoint, progress)
        rows = [
            _row(cell, seed, results[key])
            for cell, keys in zip(cells, points, strict=True)
            for seed, key in keys.items()
        ]
        write_rows(rows, table)
        checkpoint.add(RESULTS, content_digest(table))
    return Sweep(rows, list(vary), converged_below)


def _loaded(scenarios: Scenario | str | Sequence[Scenario | str]) -> list[Scenario]:
    if isinstance(scenarios, Scenario | str):
        scenarios = [scenarios]
    return [each if isinstance(each, Scenario) else Scenario.load(each) for each in scenarios]


def _has_no_users_code(cells: list[Cell]) -> bool:
    names = (name for cell in cells for name in references_in(tables_of(cell.scenario)))
    return not any(map(is_reference, names))


def _points_of(cell: Cell, number: int, seeds: int) -> dict[int, str]:
    """The key in the checkpoint for each seed of the cell that has this number."""
    given = tables_of(cell.scenario).get("seed", 0)
    first = int(given) if isinstance(given, int | float) else 0  # a wrong one is refused later
    return {first + offset: f"point {number} {offset}" for offset in range(seeds)}


def _require_same_code(codes: list[OwnCode], checkpoint: Checkpoint, folder: Path) -> None:
    texts = {(name, source.text) for code in codes for name, source in code.modules.items()}
    fingerprint = digest(sorted(texts))
    if checkpoint.entries.get(_CODE, fingerprint) != fingerprint:
        raise InputError(
            f"your own modules have changed since the sweep in {folder} began", ANOTHER_FOLDER
        )
    if texts and _CODE not in checkpoint.entries:
        checkpoint.add(_CODE, fingerprint)


class _Job(NamedTuple):
    """Some points of one cell, which one worker runs."""

    cell: PreparedCell
    seeds: Sequence[int]
    keys: list[str]  # of those points, in the checkpoint


def _run_missing(
    ready: list[PreparedCell | Failure],
    points: list[dict[int, str]],
    converged_below: float,
    pool: Pool,
    checkpoint: Checkpoint,
    progress: Callable[[int, int], None],
) -> dict[str, Table | Failure]:
    """Every point's result. ``points`` has, for each cell, each seed's key in the checkpoint."""
    results: dict[str, Table | Failure] = {}
    jobs: dict[str, _Job] = {}
    for cell, keys in zip(ready, points, strict=True):
        missing = []
        for seed, key in keys.items():
            if key in checkpoint.entries:
                results[key] = checkpoint.entries[key]
            elif isinstance(cell, Failure):
                results[key] = cell
            else:
                missing.append(seed)
        if isinstance(cell, PreparedCell):
            for seeds in in_jobs(cell, missing):
                jobs[keys[seeds[0]]] = _Job(cell, seeds, [keys[seed] for seed in seeds])

    can_compile = compile_loops([job.cell for job in jobs.values()], pool)
    arguments = {}
    for name, job in jobs.items():
        cell = job.cell if can_compile else job.cell._replace(as_machine_code=False)
        arguments[name] = (cell, job.seeds, converged_below)

    total = sum(map(len, points))
    for name, outcome in pool.map(run_points, arguments.items()):
        for number, key in enumerate(jobs[name].keys):
            result = outcome if isinstance(outcome, Failure) else outcome[number]
            if isinstance(result, Failure):
                results[key] = result  # not kept, so that it is tried again on resuming
            else:
                checkpoint.add(key, result)
                results[key] = checkpoint.entries[key]  # as a resumed sweep would read it
            progress(len(results), total)
    return results


def _row(cell: Cell, seed: int, result: Table | Failure) -> Table:
    if isinstance(result, Failure):
        reason = Message(printable(result.cause), *result.remedies)
        result = {"status": "failed", "reason": reason}
        if tables_of(cell.scenario).get("safe"):
            result["safe"] = False
    # A point that failed lacks most columns, and one from an older release lacks the newest.
    row = {**cell.labels, "seed": seed, **dict.fromkeys(COLUMNS), **result}
    return row | cell.labels  # a varied key such as "steps" keeps the value that was asked for
