"""A loop's margin, as the user gets it."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from ...base.display import html_table
from ...base.json_text import to_json
from ...base.settings import Table
from ...base.writing import new_folder, write_new
from ..scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS: Final = {
    "burst": "lost samples in a row",
    "duty": "share of lost steps",
    "probability": "independent losses",
    "deadline": "deadline, in steps",
    "window": "lost of any {size} samples",
}


@dataclass(frozen=True)
class Margin:
    """How much jamming a loop bears. ``margin["burst"]["proved"]`` reads it as its JSON does.

    Each question's answer is a dict of ``proved`` and ``breaks``, which are None where nothing
    was shown, and the ``method`` of each.

    Attributes
    ----------
    burst, duty, probability, deadline, window
        The answers that docs/margin.md describes. ``window`` is None unless one was asked for.
    bears_everything
        Whether the loop is proved stable under any losses at all.
    exact_model
        Whether the answers are for the model alone, as no ``plant.uncertainty`` was given.
    mismatch_limit
        The duty that the loop cannot pass on a plant that is off by however little; or None.
    notes
        What the answers leave out.
    attacks
        For "burst", "duty" and "window", a scenario that diverges, where one was found.
    broken
        The longest burst and the duty of each breaking attack that no other beats in both.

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

    def __getitem__(self, key: str) -> Any:
        return self.as_dict()[key]

    def as_dict(self) -> Table:
        """Return what ``jamloop margin --json`` prints."""
        return {k: v for k, v in vars(self).items() if k != "attacks" and (v or k != "window")}

    def __str__(self) -> str:
        rows = [["", "proved safe", "breaks at", ""], *self._rows()]
        lines = [f"{a:<26}{b:<15}{c:<12}{d}".rstrip() for a, b, c, d in rows]
        return "\n".join([*lines, "", *self.notes])

    def _repr_html_(self) -> str:
        rows = self._rows() + [[note] for note in self.notes]
        return html_table("Margin", rows, ["", "proved safe", "breaks at", ""])

    def _rows(self) -> list[list[str]]:
        rows = []
        for name, label in _LABELS.items():
            answer = getattr(self, name)
            if answer and (name != "deadline" or {answer["proved"], answer["breaks"]} != {None}):
                is_share = name in ("duty", "probability")
                proved = (
                    "any"
                    if self.bears_everything and name != "deadline"
                    else _shown(answer["proved"], is_share, -1)
                )
                breaks = _shown(answer["breaks"], is_share, +1)
                low, high = answer["proved"] or 0, answer["breaks"] or math.inf
                if name == "probability" and low and 0 <= high - low < 2e-5:  # one exact value
                    proved = breaks = f"{100 * high:.2f} %"
                remark = {"probability": "in mean square", "deadline": "with no loss"}.get(name, "")
                rows.append([label.format(**answer), proved, breaks, remark])
        return rows

    def plot(self, width: float | None = None) -> "Figure":
        """Return a figure of the duty against the longest burst: proved, broken and open.

        Parameters
        ----------
        width
            In inches.
        """
        from ..figures.margin import draw_margin

        return draw_margin(self.burst["proved"], self.duty["proved"], self.broken, width or 6.0)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the table, its JSON, the figure, and a scenario for each attack.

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
            scenario.save(place / f"breaks-{name}.toml")
        save(self.plot(), place / "margin.png")


def _shown(value: float | None, is_share: bool, outwards: int) -> str:
    """A share is rounded so that it claims no more than was shown."""
    if value is None:
        return "-"
    if not is_share:
        return str(value)
    return f"{outwards * math.ceil(outwards * 1e4 * value - 1e-9) / 100 + 0.0:.2f} %"
