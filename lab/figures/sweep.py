"""A sweep's results against its last varied key. Against a jamming duty, it is a resilience map."""

from collections import defaultdict
from typing import Any, Final, TypeAlias, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.errors import InputError
from ...base.settings import Table, suggest
from ..results.intervals import estimate
from .palette import colour_at
from .style import NARROW, PAGE_WIDTH, add_legend, new_figure, verbatim

_DUTY_KEYS: Final = ("attack.probability", "attack.duty")
_DUTY_TICKS: Final = (0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)
_SHARES: Final = {"converged": "share that converges", "safe": "share that stays safe"}

_Curve: TypeAlias = dict[Any, list[Table]]  # the runs at each value of the last key


def draw_sweep(
    rows: list[Table],
    keys: list[str],
    measure: str,
    converged_below: float,
    width: float | None = None,
    into: Axes | None = None,
) -> Figure:
    """Under a table ``[safe]``, the share that converges has the share that stays safe above it."""
    has_limits = any(row.get("safe") is not None for row in rows)
    if measure == "safe" and not has_limits:
        raise InputError(
            "no run of this sweep has a table [safe]; add one, or draw another measure"
        )
    if measure not in rows[0]:
        raise InputError(f"there is no column {measure}; {suggest(measure, rows[0])}")
    layout = _Layout(rows, keys)
    if into is not None:
        layout.draw(into, measure)
        add_legend(into, above=True)
        return cast(Figure, into.get_figure())

    measures = ["safe", measure] if has_limits and measure == "converged" else [measure]
    width = width or PAGE_WIDTH
    is_narrow = width < NARROW
    height = 2.0 + 0.28 * width + 1.6 * (len(measures) - 1)
    if is_narrow:  # the legend has a line for each curve
        height += 0.13 * len(layout.curves(measure))
    with new_figure(width, height) as figure:
        column = figure.subplots(len(measures), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(column, measures, strict=True):
            layout.draw(axes, name)
            if len(measures) > 1:
                axes.set_ylabel(axes.get_ylabel().replace(" (", "\n("))
                axes.label_outer()
        if measure == "converged" and not is_narrow:
            meaning = f"‖x‖ ≤ {converged_below:g} ‖x₀‖ throughout the last tenth of the run"
            column[-1].set_title(f"converged: {meaning}", loc="left")
        handles, labels = column[0].get_legend_handles_labels()
        if handles:
            wide_columns = 5 if max(map(len, labels)) < 30 and len(layout.named_by) < 2 else 2
            columns = 1 if is_narrow else wide_columns
            figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    return figure


class _Layout:
    """The last key goes along the axis, and the others that vary each name a curve."""

    def __init__(self, rows: list[Table], keys: list[str]) -> None:
        self._rows = rows
        *others, self._across = ["scenario", *keys]
        varying = [key for key in others if len({str(row[key]) for row in rows}) > 1]
        self.named_by = varying or others[:1]
        self._is_numeric = all(isinstance(row[self._across], int | float) for row in rows)

    def curves(self, measure: str) -> dict[str, _Curve]:
        """Return the runs that have this measure, by the label of their curve."""
        curves: dict[str, _Curve] = defaultdict(lambda: defaultdict(list))
        for row in self._rows:
            if isinstance(row[measure], int | float) and row["status"] != "failed":
                place = row[self._across] if self._is_numeric else str(row[self._across])
                curves[self._label(row)][place].append(row)
        return curves

    def draw(self, axes: Axes, measure: str) -> None:
        by_duty = self._is_numeric and self._across in _DUTY_KEYS and measure != "lost_duty"
        duties: list[float] = []
        first_runs = []
        for number, (label, curve) in enumerate(self.curves(measure).items()):
            colour = colour_at(number)
            places = sorted(curve) if self._is_numeric else list(curve)
            points = [curve[place] for place in places]
            first_runs.append(points[0][0])
            if by_duty:
                # A jammed step with no sample costs nothing, so the limits are in lost samples.
                places = [np.mean([run["lost_duty"] for run in runs]) for runs in points]
                duties += places
            estimates = [estimate([run[measure] for run in runs]) for runs in points]
            mean, low, high = np.array(estimates, dtype=float).T
            if self._is_numeric:
                axes.plot(places, mean, "o-", ms=3, color=colour, label=verbatim(label))
                axes.fill_between(places, low, high, color=colour, alpha=0.15, lw=0)
            else:
                axes.plot(places, mean, "o", ms=3, color=colour, label=verbatim(label))
                axes.vlines(places, low, high, color=colour)
        axes.set_xlabel(self._across)
        axes.set_ylabel(f"{_SHARES.get(measure, f'mean {measure}')} (95 % interval)")
        if measure in _SHARES:
            axes.set_ylim(-0.03, 1.03)
        if duties:
            _mark_limits(axes, first_runs)
            _as_duty_axis(axes, duties)

    def _label(self, row: Table) -> str:
        return ", ".join(
            str(row[key]) if key == "scenario" else f"{key} = {row[key]}" for key in self.named_by
        )


def _mark_limits(axes: Axes, first_runs: list[Table]) -> None:
    """Draw the proved share and the data-rate limit of each curve, from one of its runs."""
    bursts = [run.get("proved_longest_burst") for run in first_runs]
    limited = [burst for burst in bursts if burst is not None]
    certified = "certified stable"
    if limited:
        certified += f", in bursts up to {min(limited)}"
    for column, dashes, label in (
        ("proved_duty", "--", certified),
        ("data_rate_limit", ":", "data-rate limit at full waits"),
    ):
        shares = {n: run.get(column) or 0 for n, run in enumerate(first_runs)}
        shown = {number: share for number, share in shares.items() if 0 < share < 1}
        for number, share in shown.items():
            axes.axvline(share, color=colour_at(number), ls=dashes, lw=1)
        if shown:
            axes.plot([], [], color="black", ls=dashes, lw=1, label=label)


def _as_duty_axis(axes: Axes, duties: list[float]) -> None:
    axes.set_xlabel("share of the steps that lose a sample")
    if min(duties) > 0 and max(duties) < 1:
        # Certificates lie near 0 and near 1, and only this scale spreads out both ends.
        axes.set_xscale("logit")
        low, high = axes.get_xlim()
        ticks = [tick for tick in _DUTY_TICKS if low <= tick <= high]
        if len(ticks) < 3:
            ticks = sorted(set(duties))
        axes.set_xticks(ticks, [f"{100 * tick:.3g} %" for tick in ticks])
        axes.set_xticks([], minor=True)
