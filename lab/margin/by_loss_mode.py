"""The margin of one loop under each thing that its controller can do on a loss."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Final

from ...base.display import html_table
from ...base.errors import InputError
from ...base.json_text import to_json
from ...base.remedies import Remedy
from ...base.settings import Table
from ...base.writing import new_folder, write_new
from ..scenario.scenario import Scenario
from . import table
from .analysis import Watcher, find_margin
from .loop.subject import Subject
from .question import Question
from .result import Margin

ALL: Final = "all"
_OF_ANOTHER_MODE: Final = "no effect unless on_loss"  # such keys do serve their own row
_COLUMNS: Final = {
    "one outage": "safe outage",
    "bursts, again and again": "safe bursts",
    "lost samples in a row": "stable bursts",
    "share of lost steps": "share of steps",
    "independent losses": "independent losses",
}


class MarginsByLossMode(dict[str, Margin]):
    """A ``Margin`` for each value of ``control.on_loss``. It prints as one table."""

    def as_dict(self) -> Table:
        """Return what ``jamloop margin --on-loss all --json`` prints."""
        return {mode: margin.as_dict() for mode, margin in self.items()}

    def __str__(self) -> str:
        return "\n".join([*table.aligned(self._cells(), ()), "", *self._notes()])

    def _repr_html_(self) -> str:
        heading, *rows = self._cells()
        return html_table("Margins", [*rows, *([note] for note in self._notes())], heading)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the table and its JSON into a new or empty folder, and each margin below that."""
        place = new_folder(Path(folder), "margin")
        write_new(place / "margin.txt", f"{self}\n")
        write_new(place / "margin.json", to_json(self.as_dict()).decode() + "\n")
        for mode, margin in self.items():
            margin.save(place / mode)

    def _cells(self) -> list[list[str]]:
        """Return the heading and a line for each mode. Each row of a margin becomes a column."""
        columns: list[str] = []
        lines = []
        for mode, answers in self.as_dict().items():
            rows = [*table.safe_rows(answers), *table.stable_rows(answers)]
            rows = [row for row in rows if row.label in _COLUMNS or row.label.startswith("lost of")]
            columns = [_COLUMNS.get(row.label, row.label) for row in rows]
            pairs = [f"{_in_samples(row.proved)} / {_in_samples(row.breaks)}" for row in rows]
            lines.append([mode, *pairs])
        return [["on_loss", *columns], *lines]

    def _notes(self) -> list[str]:
        """Return each note once. One that holds for only some modes is headed by their names."""
        notes = [
            "Each pair is proved / breaks at, and - means that nothing was found.",
            "Outages and bursts are in samples.",
        ]
        modes_by_note: dict[str, list[str]] = {}
        for mode, margin in self.items():
            own = [*table.first_lines(margin.as_dict()), *margin.notes]
            for note in own:
                if note and "a run does show" not in note:
                    modes_by_note.setdefault(note, []).append(mode)
        deliveries = max(margin.deliveries for margin in self.values())
        if deliveries > 1:
            notes.append(f"At least {deliveries} deliveries lie between two bursts.")
        for note, modes in modes_by_note.items():
            notes.append(note if len(modes) == len(self) else f"{', '.join(modes)}: {note}")
        return notes


def find_margins(
    scenario: Scenario, question: Question, on_loss: str | None, watcher: Watcher
) -> tuple[Margin | MarginsByLossMode, list[str]]:
    """Return the margin for the scenario's mode, for ``on_loss`` or for all; and the warnings."""
    if on_loss is None:
        return find_margin(scenario, question, watcher)
    if on_loss != ALL:
        return find_margin(scenario.set({"control.on_loss": on_loss}), question, watcher)

    watcher.say("designing")
    modes = Subject.of(scenario).experiment.analysis.loss_modes
    if not modes:
        cause = "only your own controller has a choice of control.on_loss, and this scheme has none"
        raise InputError(
            cause, Remedy("leave it out, or give a controller such as", {"control.pid": {"kp": 1}})
        )
    if question.seconds:
        question = replace(question, seconds=question.seconds / len(modes))
    margins = MarginsByLossMode()
    warnings: list[str] = []
    for mode in modes:
        with_mode = scenario.set({"control.on_loss": mode})
        margins[mode], own = find_margin(with_mode, question, watcher.for_loss_mode(mode))
        warnings += [text for text in own if _OF_ANOTHER_MODE not in text]
    return margins, list(dict.fromkeys(warnings))


def _in_samples(cell: str) -> str:
    """Return a cell such as "12 (1.2 s)" without its seconds."""
    return cell.partition(" (")[0]
