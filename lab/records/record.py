"""A finished run, read back."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from ...base.display import as_dataframe, html_table
from ...base.errors import InputError, errors_at, printable
from ...base.formats import require_known_format
from ...base.reading import read_json, read_text, read_toml
from ...base.settings import Table
from ...launch.spool import FOLDER
from ...theory.linear.targets import Target
from ...theory.schemes.registry import BUILT_IN
from ..results.result import Result
from ..results.summary import Summary
from ..results.trace import Trace, by_column
from ..scenario.scenario import Scenario, tables_of
from . import layout
from .trace_file import read_trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Record:
    """What a run left. ``run`` and ``load_record`` return one.

    Parameters
    ----------
    folder
        The run's folder.

    Attributes
    ----------
    summary
        The result, as the dict in ``summary.json``. docs/reference/summary.md lists its keys.
    folder
        None if the run was not asked to keep one.
    name
        The folder's name, or else the scenario's.

    Examples
    --------
    >>> record = jamloop.run(jamloop.Scenario.load("reactor").set({"steps": 1000}))
    >>> record
    <Record reactor: completed after 1000 steps>
    >>> record.summary["certificate_applies"], record.trace.u.shape
    (True, (1000, 2))
    """

    def __init__(self, folder: Path) -> None:
        if not (folder / layout.SUMMARY).is_file():
            remedy = f"give a folder that holds a {layout.SUMMARY}"
            if (folder / FOLDER).is_dir():
                remedy = (
                    "its run is still going or was killed; "
                    f"if killed, run `jamloop recover {folder}`"
                )
            raise InputError(f"{folder} is not a run's record; {remedy}")
        self.folder: Path | None = folder
        self.name = printable(folder.absolute().name)
        self._folder = folder
        with errors_at(folder / layout.SUMMARY):
            summary = read_json(folder / layout.SUMMARY)
            if isinstance(summary, dict) and "format" in summary:
                require_known_format(summary["format"])
            _typed(summary)  # only to check it
        self.summary: Table = summary

    def __repr__(self) -> str:
        status = self.summary["status"]
        steps = self.summary["steps"]
        return f"<Record {self.name}: {status} after {steps} steps>"

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario with every designed value filled in. Running it repeats the run."""
        return Scenario.load(self._folder)

    @cached_property
    def trace(self) -> Trace:
        """What happened at each step."""
        with errors_at(self._folder / layout.TRACE):
            return read_trace(self._folder / layout.TRACE)

    def figure(
        self,
        panels: Sequence[str] | None = None,
        *,
        width: float | None = None,
        axes: "Axes | Iterable[Axes] | None" = None,
    ) -> "Figure":
        """Draw the run.

        Parameters
        ----------
        panels
            Any of "state", "outputs", "inputs", "error", "samples" and "losses", from the top.
            By default, those that say something about this run; with ``axes``, the usual four.
        width
            In inches; 3.5 fits a journal's column.
        axes
            Your own Matplotlib axes to draw into instead, one for each panel.

        Returns
        -------
        matplotlib.figure.Figure
            A new one, or that of ``axes``.
        """
        from ..figures.run import draw_run

        return draw_run(result_of(self), panels, width, axes)

    def to_dataframe(self) -> "DataFrame":
        """Return the trace as a pandas table, with the columns of ``trace.csv``."""
        result = result_of(self)
        return as_dataframe(by_column(result.trace, result.inputs))

    def _repr_html_(self) -> str:
        shown = ["status", "scheme", "steps", "samples", "lost", "overflows", "final_norm", "cost"]
        shown += ["bits_per_second", "verdict"]
        if self.summary.get("safety"):
            shown.insert(1, "safety")
        rows = [(name, self.summary.get(name)) for name in shown]
        return html_table("Record", rows, name=self.name)


def load_record(folder: str | os.PathLike[str]) -> Record:
    """Open the folder that a run left.

    Parameters
    ----------
    folder
        What was given as ``out``, or a folder under ``runs/``.

    Returns
    -------
    Record
        Its trace is read when it is first used.

    Examples
    --------
    >>> _ = jamloop.run(jamloop.Scenario.load("reactor").set({"steps": 1000}), out="kept")
    >>> jamloop.load_record("kept").summary["steps"]
    1000
    """
    return Record(Path(folder))


def result_of(record: Record) -> Result:
    tables = tables_of(record.scenario)
    control = tables["control"]
    targets = []
    if control["scheme"] in BUILT_IN:  # a user's scheme may mean something else by this key
        targets = [Target(int(step), y, [], []) for step, *y in control.get("setpoints", [])]
    inputs = len(tables["plant"]["B"][0])
    return Result(record.name, record.trace, _typed(record.summary), inputs, targets)


def traceback_in(folder: Path) -> str:
    """That of the exception which ended the run, if one did."""
    path = folder / layout.TRACEBACK
    return path.read_text(encoding="utf-8") if path.is_file() else ""


def read_whole(folder: Path, name: str, trace: Trace) -> Record:
    """A record that no longer needs its folder."""
    record = Record(folder)
    tables = read_toml(folder / layout.SCENARIO)
    for part in tables["attack"].get("parts", [tables["attack"]]):
        if part["kind"] == "intervals" and "file" in part:
            rows = read_text(folder / part.pop("file")).split()[1:]
            part["intervals"] = [[int(time) for time in row.split(",")] for row in rows]
    record.scenario = Scenario(tables, name)
    record.trace = trace
    record.folder = None
    record.name = name
    return record


def _typed(summary: object) -> Summary:
    try:
        return msgspec.convert(summary, Summary)
    except msgspec.ValidationError as error:
        raise InputError(
            f"is not a run's summary ({error}); restore it, or run the scenario again"
        ) from None
