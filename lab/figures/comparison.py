"""Each scheme's cost against its bit rate."""

import math

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ...base.settings import Table
from .palette import colour_at
from .style import new_figure, verbatim

_MARKERS = "osD^vPX"


def draw_cost_against_rate(rows: list[Table], width: float = 4.8) -> Figure:
    with new_figure(width, 0.75 * width) as figure:
        axes = figure.subplots()
        for number, row in enumerate(rows):
            if not (row["cost"] and row["bits_per_second"]):
                continue
            axes.errorbar(
                row["bits_per_second"],
                row["cost"],
                xerr=_reach(row, "bits_per_second"),
                yerr=_reach(row, "cost"),
                fmt=_MARKERS[number % len(_MARKERS)],
                color=colour_at(number),
                capsize=2,
                label=_label(row),
            )
        axes.set(xlabel="bits a second", ylabel="cost (95 % interval)")
        if axes.get_legend_handles_labels()[0]:
            axes.set(xscale="log", yscale="log")
            axes.margins(0.15)
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.xaxis.set_minor_formatter(NullFormatter())
            longest = max(map(len, axes.get_legend_handles_labels()[1]))
            entry_inches = 0.6 + 0.06 * longest
            figure.legend(loc="outside upper center", ncols=max(1, int(width / entry_inches)))
    return figure


def _label(row: Table) -> str:
    notes = []
    if row.get("safe") is not None:
        notes.append(f"{row['safe']} of {row['runs']} safe")
    if row["diverged"]:
        notes.append(f"{row['diverged']} diverged")
    if row["expected_cost"] == math.inf:
        notes.append("expected cost infinite")
    name = verbatim(row["scheme"])
    return f"{name} ({', '.join(notes)})" if notes else name


def _reach(row: Table, name: str) -> list[list[float]] | None:
    """Return how far the interval goes down and up. On a log axis it cannot reach 0."""
    mean = row[name]
    if row[f"{name}_high"] is None:
        return None
    down = min(mean - row[f"{name}_low"], 0.9 * mean)
    up = row[f"{name}_high"] - mean
    return [[down], [up]]
