"""A finished run, read back."""

import os
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from ...attacker.text import read_json, read_text, read_toml
from ...theory.arithmetic import Matrix
from ...theory.errors import InputError, blaming, printable
from ...theory.settings import Table
from ..files import require_known_format
from ..scenario.scenario import Scenario
from . import layout
from .spool import FOLDER

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Flags: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for each step. A deadbeat row of ``u`` holds its η inputs one after another."""

    time: Matrix
    x: Matrix
    xhat: Matrix
    y: Matrix
    u: Matrix
    error_bound: Matrix
    sampled: Flags
    jammed: Flags
    delivered: Flags
    index: list[int | None]

    @property
    def error(self) -> Matrix:
        """‖x − x̂‖∞."""
        error: Matrix = np.abs(self.x - self.xhat).max(axis=1)
        return error

    @property
    def lost(self) -> Flags:
        return self.sampled & ~self.delivered


class Record:
    """What a run left. ``folder`` is None if it was not asked to keep one."""

    def __init__(self, folder: Path) -> None:
        if not (folder / layout.SUMMARY).is_file():
            remedy = (
                f"its run is still going or was killed; if killed, run `jamloop recover {folder}`"
                if (folder / FOLDER).is_dir()
                else f"give a folder that holds a {layout.SUMMARY}"
            )
            raise InputError(f"{folder} is not a run's record; {remedy}")
        self.folder: Path | None = folder
        self.name = printable(folder.absolute().name)
        self._folder = folder
        with blaming(folder / layout.SUMMARY):
            summary = read_json(folder / layout.SUMMARY)
            if not isinstance(summary, dict) or not summary.keys() >= _NEEDED:
                raise InputError("is not a run's summary; restore it, or run the scenario again")
            require_known_format(summary["format"])
        self.summary: Table = summary

    def __repr__(self) -> str:
        status, steps = self.summary["status"], self.summary["steps"]
        return f"<Record {self.name}: {status} after {steps} steps>"

    @cached_property
    def scenario(self) -> Scenario:
        """With every designed value filled in, so that running it repeats the run."""
        return Scenario.load(self._folder)

    @cached_property
    def trace(self) -> Trace:
        with blaming(self._folder / layout.TRACE):
            return _read_trace(self._folder / layout.TRACE)

    def figure(self) -> "Figure":
        from ..figures.run import draw_run

        return draw_run(self)

    def _detach(self, name: str) -> Self:
        """Read everything now, because the folder is about to go."""
        tables = read_toml(self._folder / layout.SCENARIO)
        for part in tables["attack"].get("parts", [tables["attack"]]):
            if part["kind"] == "intervals" and "file" in part:
                rows = read_text(self._folder / part.pop("file")).split()[1:]
                part["intervals"] = [[int(time) for time in row.split(",")] for row in rows]
        self.scenario, self.folder, self.name = Scenario(tables, name), None, name
        self.trace  # noqa: B018
        return self


_NEEDED = {"format", "status", "scheme", "steps", "step_seconds", "certificate", "losses"}


def load_record(folder: str | os.PathLike[str]) -> Record:
    """Open the folder that a run left."""
    return Record(Path(folder))


def _read_trace(path: Path) -> Trace:
    try:
        with path.open(encoding="utf-8-sig") as file, warnings.catch_warnings(action="ignore"):
            names = file.readline().strip().split(",")
            body = file.tell()
            table = np.loadtxt(file, delimiter=",", usecols=range(len(names) - 1), ndmin=2)
            file.seek(body)
            cells = (line.rpartition(",")[2].strip() for line in file if line.strip())
            indices = [int(cell) if cell else None for cell in cells]
        table = table.reshape(-1, len(names) - 1)
        single = {name: table[:, names.index(name)] for name in ("time", "error_bound")}
        flags = {name: table[:, names.index(name)] > 0 for name in layout.FLAGS}
    except (OSError, ValueError) as error:
        raise InputError(f"is missing or damaged ({error}); run its scenario again") from None
    groups = {
        group: table[
            :, [i for i, name in enumerate(names) if re.fullmatch(rf"{group}[\d_]+", name)]
        ]
        for group in ("x", "xhat", "y", "u")
    }
    columns: dict[str, Any] = single | groups | flags
    return Trace(index=indices, **columns)
