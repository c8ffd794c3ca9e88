"""A sweep's results against its last varied key. Against a jamming duty, it is a resilience map."""

from collections import defaultdict
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.errors import InputError
from ...base.settings import Table, suggest
from ..results.intervals import estimate
from .palette import COLOURS
from .style import NARROW, PAGE_WIDTH, add_legend, new_figure, verbatim

_DUTY_KEYS = ("attack.probability", "attack.duty")
_DUTY_TICKS = (0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)


def draw_sweep(
    rows: list[Table],
    keys: list[str],
    measure: str,
    converged_below: float,
    width: float | None = None,
    into: Axes | None = None,
) -> Figure:
    if measure not in rows[0]:
        raise InputError(f"there is no column {measure}; {suggest(measure, rows[0])}")
    *others, across = ["scenario", *keys]
    others = [key for key in others if len({str(row[key]) for row in rows}) > 1] or others[:1]
    numeric = all(isinstance(row[across], int | float) for row in rows)
    by_duty = numeric and across in _DUTY_KEYS and measure != "lost_duty"
    duties: list[float] = []
    curves: dict[str, dict[Any, list[Table]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if isinstance(row[measure], int | float) and row["status"] != "failed":
            label = ", ".join(str(row[k]) if k == "scenario" else f"{k} = {row[k]}" for k in others)
            curves[label][row[across] if numeric else str(row[across])].append(row)
    width = width or PAGE_WIDTH
    narrow = width < NARROW or into is not None
    with new_figure(width, 2.0 + 0.28 * width + 0.13 * len(curves) * narrow) as figure:
        axes = into or figure.subplots()
        for number, (label, cells) in enumerate(curves.items()):
            colour, places = COLOURS[number % len(COLOURS)], sorted(cells) if numeric else [*cells]
            estimates = [estimate([row[measure] for row in cells[place]]) for place in places]
            mean, low, high = np.array(estimates, dtype=float).T
            if by_duty:
                _mark_limits(axes, cells[places[0]][0], colour)
                # A jammed step with no sample costs nothing, so the limits are in lost samples.
                places = [np.mean([row["lost_duty"] for row in cells[place]]) for place in places]
                duties += places
            line = "o-" if numeric else "o"
            axes.plot(places, mean, line, ms=3, color=colour, label=verbatim(label) or None)
            if numeric:
                axes.fill_between(places, low, high, color=colour, alpha=0.15, lw=0)
            else:
                axes.vlines(places, low, high, color=colour)
        axes.set(xlabel=across, ylabel=f"mean {measure} (95 % interval)")
        if duties:
            _as_duty_axis(axes, duties)
        if measure == "converged":
            axes.set(ylim=(-0.03, 1.03), ylabel="share that converges (95 % interval)")
            meaning = f"‖x‖ ≤ {converged_below:g} ‖x₀‖ throughout the last tenth of the run"
            axes.set_title("" if narrow else f"converged: {meaning}", loc="left")
        if into is not None:
            add_legend(axes, above=True)
        elif axes.get_legend_handles_labels()[0]:
            columns = 1 if narrow else 5 if len(others) < 2 else 2
            figure.legend(loc="outside lower center", ncols=columns)
    return cast(Figure, axes.get_figure())


def _mark_limits(axes: Axes, row: Table, colour: str) -> None:
    for name, dashes in (("max_duty", "--"), ("data_rate_limit", ":")):
        if row[name] is not None and 0 < row[name] < 1:
            axes.axvline(row[name], color=colour, ls=dashes, lw=1)


def _as_duty_axis(axes: Axes, duties: list[float]) -> None:
    axes.plot([], [], "k--", lw=1, label="certified duty")
    axes.plot([], [], "k:", lw=1, label="data-rate limit at full waits")
    axes.set_xlabel("share of the steps that lose a sample")
    if min(duties) > 0 and max(duties) < 1:
        # Certificates lie near 0 and near 1, and only this scale spreads out both ends.
        axes.set_xscale("logit")
        low, high = axes.get_xlim()
        ticks = [tick for tick in _DUTY_TICKS if low <= tick <= high]
        ticks = ticks if len(ticks) > 2 else sorted(set(duties))
        axes.set_xticks(ticks, [f"{100 * tick:.3g} %" for tick in ticks])
        axes.set_xticks([], minor=True)
