"""A loop's margin, as the user gets it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from ...base.display import html_table
from ...base.errors import InputError
from ...base.json_text import to_json
from ...base.remedies import Remedy
from ...base.settings import Table
from ...base.writing import new_folder, write_new
from ..scenario.scenario import Scenario
from . import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_WIDTH: Final = 6.0  # inches


@dataclass(frozen=True)
class Margin:
    """How much jamming a loop bears. ``margin["burst"]["proved"]`` reads it as its JSON does.

    Each question's answer is a dict of ``proved`` and ``breaks``, which are None where nothing
    was shown, and the ``method`` of each. docs/reference/margin.md has their other keys.

    Attributes
    ----------
    burst, duty, probability, deadline, window
        The answers on stability. ``window`` is None unless one was asked for.
    safe
        The answers ``outage`` and ``burst`` on the limits of ``[safe]``; None with no such table.
    bears_everything
        Whether the loop is proved stable under any losses at all.
    exact_model
        Whether the answers are for the model alone, as no ``plant.uncertainty`` was given.
    mismatch_limit
        The duty that the loop cannot pass on a plant that is off by however little; or None.
    channel
        The ``attack.direction`` that the answers are for.
    deliveries
        The fewest deliveries between two bursts, in ``burst`` and in ``safe["burst"]``.
    reached_seconds
        Whether some work was stopped by the cap on ``seconds``.
    notes
        What the answers cover, and what they leave out.
    attacks
        For "burst", "duty" and "window", a scenario that diverges. For "unsafe-outage" and
        "unsafe-burst", one that crosses a limit. Each is there only if it was found.
    broken
        The longest burst and the duty of each breaking attack that no other beats in both.
    proved_in_bursts
        Pairs of a longest burst, and the duty that is proved in such bursts.

    Examples
    --------
    >>> plant = jamloop.Scenario.from_arrays(1.1, 1, 1, dt=0.1, time="discrete")
    >>> loop = plant.set({"control.scheme": "linear", "control.controller": {"D": 0.5}})
    >>> margin = jamloop.margin(loop)
    >>> margin.burst["proved"], margin.burst["breaks"]
    (3, 4)
    >>> jamloop.run(margin.attacks["burst"]).summary["status"]
    'diverged'
    """

    burst: Table
    duty: Table
    probability: Table
    deadline: Table
    window: Table | None
    bears_everything: bool
    exact_model: bool
    mismatch_limit: float | None
    notes: list[str]
    attacks: dict[str, Scenario] = field(repr=False)
    broken: list[tuple[int, float]] = field(repr=False)
    safe: Table | None = None
    channel: str = "index"
    deliveries: int = 1
    reached_seconds: bool = False
    proved_in_bursts: list[tuple[int, float]] = field(default_factory=list, repr=False)

    def __getitem__(self, key: str) -> Any:
        return self.as_dict()[key]

    def as_dict(self) -> Table:
        """Return what ``jamloop margin --json`` prints."""
        answers = dict(vars(self))
        del answers["attacks"]
        if self.window is None:
            del answers["window"]
        return answers

    def __str__(self) -> str:
        answers = self.as_dict()
        lines = [*table.first_lines(answers), *table.aligned(table.all_rows(answers))]
        return "\n".join([*lines, "", *self.notes])

    def _repr_html_(self) -> str:
        answers = self.as_dict()
        heading, *rows = table.all_rows(answers)
        notes = [[note] for note in [*table.first_lines(answers), *self.notes] if note]
        return html_table("Margin", [*rows, *notes], heading)

    def plot(self, width: float | None = None) -> "Figure":
        """Return a figure of the duty against the longest burst: proved, broken and open.

        Parameters
        ----------
        width
            In inches.
        """
        from ..figures.margin import Frontiers, draw_margin

        frontiers = Frontiers(
            burst=self.burst["proved"] if self.deliveries == 1 else None,
            duty=self.duty["proved"],
            longest_burst=self.duty.get("longest_burst"),
            proved=self.proved_in_bursts,
            broken=self.broken,
        )
        return draw_margin(frontiers, width or _USUAL_WIDTH)

    def plot_peaks(self, width: float | None = None) -> "Figure":
        """Return a figure of the peak against the length of a burst, with the limit of ``[safe]``.

        Parameters
        ----------
        width
            In inches.
        """
        from ..figures.margin import draw_peaks

        if not (self.safe and self.safe["peaks"]):
            cause = "this margin has no peaks, as it needs a limit and losses"
            raise InputError(cause, Remedy("state a limit, such as", {"safe.y1": 0.8}))
        return draw_peaks(self.safe["peaks"], width or _USUAL_WIDTH)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the table, its JSON, the figures, and a scenario for each attack.

        Parameters
        ----------
        folder
            A new or empty one.
        """
        from ..figures.style import save

        place = new_folder(Path(folder), "margin")
        write_new(place / "margin.txt", f"{self}\n")
        write_new(place / "margin.json", to_json(self.as_dict()).decode() + "\n")
        for name, scenario in self.attacks.items():
            scenario.save(place / file_of_attack(name))
        save(self.plot(), place / "margin.png")
        if self.safe and self.safe["peaks"]:
            save(self.plot_peaks(), place / "safe.png")


def file_of_attack(name: str) -> str:
    """Return the name of the file for this key of ``Margin.attacks``."""
    return f"{name}.toml" if name.startswith("unsafe-") else f"breaks-{name}.toml"
