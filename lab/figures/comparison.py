"""Each scheme's cost against its bit rate."""

import math

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ...base.settings import Table
from .palette import COLOURS
from .style import new_figure, verbatim

_MARKERS = "osD^vPX"


def draw_cost_against_rate(rows: list[Table], width: float = 4.8) -> Figure:
    with new_figure(width, 0.75 * width) as figure:
        axes = figure.subplots()
        for number, row in enumerate(rows):
            if not (row["cost"] and row["bits_per_second"]):
                continue
            note = f" ({row['diverged']} diverged)" if row["diverged"] else ""
            note += " (expected cost infinite)" if row["expected_cost"] == math.inf else ""
            axes.errorbar(
                row["bits_per_second"],
                row["cost"],
                xerr=_reach(row, "bits_per_second"),
                yerr=_reach(row, "cost"),
                fmt=_MARKERS[number % len(_MARKERS)],
                color=COLOURS[number % len(COLOURS)],
                capsize=2,
                label=verbatim(row["scheme"]) + note,
            )
        axes.set(xlabel="bits a second", ylabel="cost (95 % interval)")
        if axes.get_legend_handles_labels()[0]:
            axes.set(xscale="log", yscale="log")
            axes.margins(0.15)
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.xaxis.set_minor_formatter(NullFormatter())
            figure.legend(loc="outside upper center", ncols=max(2, int(width / 1.5)))
    return figure


def _reach(row: Table, name: str) -> list[list[float]] | None:
    """How far the interval goes each way. On a log axis it cannot reach 0."""
    mean, low, high = (row[name + end] for end in ("", "_low", "_high"))
    return None if high is None else [[min(mean - low, 0.9 * mean)], [high - mean]]
