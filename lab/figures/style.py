"""What all figures share: a look fit for a paper, and saving."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ...base.arrays import Matrix
from ...base.errors import InputError
from ...base.writing import writing
from .palette import COLOURS

SHADE = "#DDDDDD"
PAGE_WIDTH = 7.2  # inches
NARROW = 5.0  # below this width, the type is smaller and a legend goes above its panel
SUFFIXES = (".png", ".pdf", ".svg")

_MOST_POINTS = 4000
_LEGEND_LETTERS = 46  # that fit above a narrow panel
_SAMPLE_LETTERS = 5  # the room that an entry's piece of line takes
_MARKUP = re.compile(r"\\[a-zA-Z]+|[$_{}^]")
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "lines.linewidth": 1.2,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
_SMALL_TYPE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 1.0,
}


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, whose global state a library should not touch."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    if not 2 <= width <= 100:
        raise InputError(f"a width of {width} inches cannot be drawn; give one from 2 to 100")
    style = _STYLE | _SMALL_TYPE if width < NARROW else _STYLE
    with matplotlib.rc_context(style):
        yield _NotebookFigure(figsize=(width, height), layout="constrained")


def require_known_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} must end in {', '.join(SUFFIXES)}")


def save(figure: Figure, path: Path) -> None:
    require_known_suffix(path)
    with writing(path), matplotlib.rc_context(_STYLE), np.errstate(all="ignore"):
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=160)


def verbatim(name: str) -> str:
    """Matplotlib reads $…$ as mathematics, and hides a label that begins with an underscore."""
    escaped = name.replace("$", r"\$")
    return f" {escaped}" if name.startswith("_") else escaped


def add_legend(axes: Axes, above: bool) -> None:
    """Outside the panel, so that it hides no data."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    if not above:
        axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), handlelength=1.6)
        return
    in_one_line = [label.replace("\n", " ") for label in labels]
    lengths = [len(_MARKUP.sub("", label)) + _SAMPLE_LETTERS for label in in_one_line]
    fits = sum(lengths) <= _LEGEND_LETTERS
    columns = len(labels) if fits else max(1, _LEGEND_LETTERS // max(lengths))
    tight: dict[str, Any] = {
        "handlelength": 1.2,
        "columnspacing": 0.9,
        "borderpad": 0.1,
        "borderaxespad": 0.1,
    }
    axes.legend(
        handles, in_one_line, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **tight
    )


def thin(time: Matrix, values: Matrix) -> tuple[Matrix, Matrix]:
    """A few thousand points that keep every peak and trough of a long run."""
    width = len(time) // _MOST_POINTS
    if width < 3:
        return time, values
    starts = np.arange(0, len(time), width)
    extremes = np.column_stack([np.fmax.reduceat(values, starts), np.fmin.reduceat(values, starts)])
    return np.repeat(time[starts], 2), extremes.ravel()
