"""Draws the limits of a run's table ``[safe]``."""

import re
from typing import Final

from matplotlib.axes import Axes

from ...base.arrays import Matrix
from ..results.result import Result
from ..results.safety import LimitResult
from .palette import LOSS, colour_at
from .style import thin

_MOST_NAMED: Final = 3  # more limits than this share one entry in the legend
_FURTHEST_SHOWN: Final = 20  # times the data's own range; a further limit would flatten them


def vector_and_entry(limit: LimitResult) -> tuple[str, int]:
    """Return ("y", 0) for the column y1, and ("u", 1) for u2 in any period of a step."""
    match = re.match(r"([a-z]+)(\d+)", limit.column)
    assert match, limit.column
    return match[1], int(match[2]) - 1


def draw_limits(axes: Axes, result: Result, *vectors: str) -> None:
    """Draw those on these vectors, each in the colour of its column, after the data."""
    limits = [limit for limit in result.summary.limits if vector_and_entry(limit)[0] in vectors]
    bottom, top = axes.get_ylim()
    reach = _FURTHEST_SHOWN * (top - bottom)
    for limit in limits:
        vector, entry = vector_and_entry(limit)
        if vector == "xhat":  # which no panel shows otherwise
            line = thin(result.trace.time, _values(result, limit))
            axes.plot(*line, color=colour_at(entry), ls=":", label=rf"$\hat x_{{{entry + 1}}}$")
        if len(limits) <= _MOST_NAMED:
            label = f"limit of {limit.column}"
        else:
            label = "limits" if limit is limits[0] else ""
        ends = [end for end in (limit.lowest, limit.highest) if end is not None]
        near = [end for end in ends if bottom - reach <= end <= top + reach]
        if not near:
            axes.plot([], [], ls="-.", color=colour_at(entry), label=label and f"{label},\nfar off")
        _draw_ends(axes, near, colour_at(entry), label)
    crossed = [limit for limit in limits if limit.unsafe_from is not None]
    for limit in crossed:
        _mark_peak(axes, result, limit, "unsafe peak" if limit is crossed[0] else "")


def draw_limited_column(axes: Axes, result: Result, limit: LimitResult) -> None:
    """A panel of one column alone, with its limits."""
    axes.plot(*thin(result.trace.time, _values(result, limit)), color=colour_at(0))
    ends = [end for end in (limit.lowest, limit.highest) if end is not None]
    _draw_ends(axes, ends, "black", "limit")
    if limit.unsafe_from is not None:
        _mark_peak(axes, result, limit, "unsafe peak")
    axes.set_ylabel(limit.column)


def _draw_ends(axes: Axes, ends: list[float], colour: str, label: str) -> None:
    for number, end in enumerate(ends):
        axes.axhline(end, color=colour, ls="-.", lw=0.9, label="" if number else label)
    axes.autoscale_view()


def _mark_peak(axes: Axes, result: Result, limit: LimitResult, label: str) -> None:
    assert limit.peak is not None
    assert limit.peak_step is not None
    time = limit.peak_step * result.summary.step_seconds
    axes.plot(time, limit.peak, "o", mfc="none", color=LOSS, label=label, clip_on=False)


def _values(result: Result, limit: LimitResult) -> Matrix:
    vector, entry = vector_and_entry(limit)
    _, _, period = limit.column.partition("_")
    if period:
        entry += (int(period) - 1) * result.inputs
    values: Matrix = getattr(result.trace, vector)[:, entry]
    return values
