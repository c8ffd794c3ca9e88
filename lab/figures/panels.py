"""One panel each of what a run's trace shows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...attacker.budget import allowance
from ...attacker.log import spans
from ...base.arrays import Matrix
from ...theory.linear.targets import values_at
from ..results.result import Result
from .palette import COLOURS, LOSS
from .style import SHADE, thin

_MOST_NAMED_STATES = 7
_MOST_MARKS = 1500
_MOST_SHADES = 1500


def shade_attack(axes: Axes, result: Result, label: str | None = None) -> None:
    jammed, seconds = result.trace.jammed, result.summary.step_seconds
    bursts = spans(jammed.astype(np.uint8), 1)
    where = axes.get_xaxis_transform()
    if len(bursts) > _MOST_SHADES:
        # Too many to tell apart, so the depth of grey shows the share that is jammed.
        starts = np.linspace(0, len(jammed), 400, endpoint=False).astype(int)
        widths = np.diff(starts, append=len(jammed))
        shares = np.add.reduceat(jammed.astype(float), starts) / widths
        bars = list(zip(starts * seconds, widths * seconds, strict=True))
        style: dict[str, Any] = {"color": [(1 - 0.15 * share,) * 3 for share in shares], "lw": 0}
    else:
        bars = [(start * seconds, (end - start) * seconds) for start, end in bursts]
        style = {"color": SHADE, "lw": 0.8 if len(bars) < 30 else 0}
    if bars:
        axes.broken_barh(bars, (0, 1), transform=where, zorder=0, label=label, **style)


def draw_states(axes: Axes, result: Result) -> None:
    trace = result.trace
    known = not np.isnan(trace.x).all()
    values, name = (trace.x, "x") if known else (trace.y, "y")
    _draw_lines(axes, trace.time, values, name)
    axes.set_ylabel("state" if known else "output")


def draw_outputs(axes: Axes, result: Result) -> None:
    trace = result.trace
    _draw_lines(axes, trace.time, trace.y, "y")
    if result.targets:
        wanted = values_at(result.targets, np.arange(len(trace.time)), "y")
        for i, column in enumerate(wanted.T):
            label = None if i else "setpoint"
            axes.plot(*thin(trace.time, column), "k--", lw=0.8, label=label)
    axes.set_ylabel("output")


def draw_inputs(axes: Axes, result: Result) -> None:
    """A deadbeat step has several input periods, and each is drawn at its own time."""
    u = result.trace.u.reshape(-1, result.inputs)
    period = result.summary.step_seconds * result.inputs / result.trace.u.shape[1]
    _draw_lines(axes, np.arange(len(u)) * period, u, "u", drawstyle="steps-post")
    axes.set_ylabel("input")


def _draw_lines(axes: Axes, time: Matrix, values: Matrix, name: str, **style: Any) -> None:
    for i, column in enumerate(values.T):
        label = f"${name}_{{{i + 1}}}$" if values.shape[1] <= _MOST_NAMED_STATES else None
        axes.plot(*thin(time, column), label=label, color=COLOURS[i % len(COLOURS)], **style)


def draw_log(axes: Axes, result: Result, values: Matrix, **style: Any) -> None:
    is_shown = values > 1e-290  # below that, the axis's margin would round to 0
    if is_shown.any():
        axes.plot(*thin(result.trace.time, np.where(is_shown, values, np.nan)), **style)
        axes.set_yscale("log")


def draw_state_norm(axes: Axes, result: Result, **style: Any) -> None:
    draw_log(axes, result, np.abs(result.trace.x).max(axis=1), **style)


def draw_error(axes: Axes, result: Result) -> None:
    trace = result.trace
    end = result.summary.bound_not_guaranteed_from
    guaranteed = np.arange(len(trace.time)) < (len(trace.time) if end is None else end)
    for steps, colour, label in (
        (guaranteed, "black", "bound"),
        (~guaranteed, "grey", "bound, not\nguaranteed"),
    ):
        draw_log(axes, result, trace.error_bound * steps, color=colour, label=label, zorder=3)
    draw_log(axes, result, trace.error, color=COLOURS[0], label=r"$\|x - \hat x\|_\infty$", lw=0.9)
    axes.set_ylabel("estimation error")


def draw_gaps(axes: Axes, result: Result) -> None:
    trace = result.trace
    samples = np.flatnonzero(trace.sampled)
    gaps, times, lost = np.diff(samples), trace.time[samples[:-1]], trace.lost[samples[:-1]]
    late = trace.late[samples[:-1]]
    marks: list[tuple[Any, dict[str, Any]]] = [
        (~lost, {"marker": ".", "ms": 3, "color": COLOURS[0], "label": "delivered"}),
        (
            trace.forged[samples[:-1]],
            {"marker": "D", "ms": 4, "mfc": "none", "color": COLOURS[3], "label": "forged"},
        ),
        (
            trace.fell_back[samples[:-1]],
            {"marker": "|", "ms": 9, "color": COLOURS[1], "label": "fell back"},
        ),
        (late, {"marker": ">", "ms": 3.5, "mfc": "none", "color": COLOURS[3], "label": "late"}),
        (
            lost & ~late,
            {"marker": "x", "ms": 4.5, "mew": 0.9, "color": LOSS, "label": "lost", "zorder": 1.5},
        ),
    ]
    for chosen, style in marks:
        # One mark for each gap length in each sliver of time is all that the eye can see.
        slivers = samples[:-1][chosen] * _MOST_MARKS // max(1, len(trace.time))
        _, kept = np.unique(slivers * 2**20 + gaps[chosen], return_index=True)
        if len(kept):
            axes.plot(times[chosen][kept], gaps[chosen][kept], ls="", **style)
    axes.set_ylim(0, 1.1 * gaps.max(initial=1) + 0.3)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set_ylabel("steps to the\nnext sample")


def draw_budget(axes: Axes, result: Result) -> None:
    trace, losses = result.trace, result.summary.losses
    counts = np.cumsum(trace.lost).astype(float)
    ends = trace.time + result.summary.step_seconds
    axes.plot(*thin(ends, counts), color=LOSS, drawstyle="steps-post", label=r"lost, $\Phi(0, s)$")
    if losses.kappa is not None and losses.budget_duty is not None:
        steps = np.array([0, len(counts)])
        line = allowance(losses.kappa, losses.budget_duty, steps)
        label = f"budget\n$\\kappa$ = {losses.kappa:.3g}\nduty {100 * losses.budget_duty:.3g} %"
        axes.plot(steps * result.summary.step_seconds, line, "k--", lw=0.9, label=label)
    axes.set_ylim(bottom=0, top=max(1.0, axes.get_ylim()[1]))
    axes.set_ylabel("lost samples")
