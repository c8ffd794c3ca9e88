"""One panel each of what a run's trace shows."""

from typing import Any, Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...attacker.budget import allowance
from ...attacker.log import spans
from ...base.arrays import Matrix
from ...base.rounding import percent_down, rounded_up
from ...theory.certificate import proved_share
from ...theory.linear.targets import values_at
from ..results.result import Result
from .limits import draw_limits
from .palette import COLOURS, LOSS, colour_at
from .style import SHADE, thin

_MOST_NAMED_STATES = 7
_MOST_MARKS = 1500
_MOST_SHADES = 1500
_NEARLY_ALL = 0.99  # the budget is drawn only if this much of its share is proved
# How each fate of a sample is marked.
_MARKS: Final[dict[str, dict[str, Any]]] = {
    "delivered": {"marker": ".", "ms": 3, "color": COLOURS[0]},
    "forged": {"marker": "D", "ms": 4, "mfc": "none", "color": COLOURS[3]},
    "fell back": {"marker": "|", "ms": 9, "color": COLOURS[1]},
    "late": {"marker": ">", "ms": 3.5, "mfc": "none", "color": COLOURS[3]},
    "lost": {"marker": "x", "ms": 4.5, "mew": 0.9, "color": LOSS, "zorder": 1.5},
}


def shade_attack(axes: Axes, result: Result, label: str | None = None) -> None:
    jammed = result.trace.jammed
    seconds = result.summary.step_seconds
    bursts = spans(jammed.astype(np.uint8), 1)
    where = axes.get_xaxis_transform()
    if len(bursts) > _MOST_SHADES:
        # Too many to tell apart, so the depth of grey shows the share that is jammed.
        starts = np.linspace(0, len(jammed), 400, endpoint=False).astype(int)
        widths = np.diff(starts, append=len(jammed))
        shares = np.add.reduceat(jammed.astype(float), starts) / widths
        bars = list(zip(starts * seconds, widths * seconds, strict=True))
        greys = [(level, level, level) for level in 1 - 0.15 * shares]
        style: dict[str, Any] = {"color": greys, "lw": 0}
    else:
        bars = [(start * seconds, (end - start) * seconds) for start, end in bursts]
        style = {"color": SHADE, "lw": 0.8 if len(bars) < 30 else 0}
    if bars:
        axes.broken_barh(bars, (0, 1), transform=where, zorder=0, label=label, **style)


def knows_state(result: Result) -> bool:
    """Hardware may give only its outputs."""
    return not np.isnan(result.trace.x).all()


def draw_states(axes: Axes, result: Result) -> None:
    trace = result.trace
    if knows_state(result):
        _draw_lines(axes, trace.time, trace.x, "x")
        draw_limits(axes, result, "x", "xhat")
        axes.set_ylabel("state")
    else:
        _draw_lines(axes, trace.time, trace.y, "y")
        draw_limits(axes, result, "y", "xhat")
        axes.set_ylabel("output")


def draw_outputs(axes: Axes, result: Result) -> None:
    trace = result.trace
    _draw_lines(axes, trace.time, trace.y, "y")
    if result.targets:
        wanted = values_at(result.targets, np.arange(len(trace.time)), "y")
        for i, column in enumerate(wanted.T):
            label = None if i else "setpoint"
            axes.plot(*thin(trace.time, column), "k--", lw=0.8, label=label)
    draw_limits(axes, result, "y")
    axes.set_ylabel("output")


def draw_inputs(axes: Axes, result: Result) -> None:
    """A deadbeat step has several input periods, and each is drawn at its own time."""
    u = result.trace.u.reshape(-1, result.inputs)
    period = result.summary.step_seconds * result.inputs / result.trace.u.shape[1]
    _draw_lines(axes, np.arange(len(u)) * period, u, "u", drawstyle="steps-post")
    draw_limits(axes, result, "u")
    axes.set_ylabel("input")


def _draw_lines(axes: Axes, time: Matrix, values: Matrix, name: str, **style: Any) -> None:
    for i, column in enumerate(values.T):
        label = f"${name}_{{{i + 1}}}$" if values.shape[1] <= _MOST_NAMED_STATES else None
        axes.plot(*thin(time, column), label=label, color=colour_at(i), **style)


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
    is_guaranteed = np.arange(len(trace.time)) < (len(trace.time) if end is None else end)
    guaranteed = np.where(is_guaranteed, trace.error_bound, np.nan)
    unguaranteed = np.where(is_guaranteed, np.nan, trace.error_bound)
    draw_log(axes, result, guaranteed, color="black", label="bound", zorder=3)
    draw_log(axes, result, unguaranteed, color="grey", label="bound, not\nguaranteed", zorder=3)
    draw_log(axes, result, trace.error, color=COLOURS[0], label=r"$\|x - \hat x\|_\infty$", lw=0.9)
    axes.set_ylabel("estimation error")
    if np.isnan(trace.error).all() and not axes.lines:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "not known", ha="center", color="grey", transform=axes.transAxes)


def draw_gaps(axes: Axes, result: Result) -> None:
    trace = result.trace
    sampled_steps = np.flatnonzero(trace.sampled)
    gaps = np.diff(sampled_steps)
    steps = sampled_steps[:-1]  # the last sample has no gap after it
    fates = {
        "delivered": ~trace.lost,
        "forged": trace.forged,
        "fell back": trace.fell_back,
        "late": trace.late,
        "lost": trace.lost & ~trace.late,
    }
    # One mark for each length of gap in each sliver of time is all that the eye can see.
    slivers = steps * _MOST_MARKS // max(1, len(trace.time))
    places = slivers * (gaps.max(initial=0) + 1) + gaps
    for fate, at_step in fates.items():
        chosen = np.flatnonzero(at_step[steps])
        _, first_at_each_place = np.unique(places[chosen], return_index=True)
        marked = chosen[first_at_each_place]
        if len(marked):
            axes.plot(trace.time[steps[marked]], gaps[marked], ls="", label=fate, **_MARKS[fate])
    axes.set_ylim(0, 1.1 * gaps.max(initial=1) + 0.3)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set_ylabel("steps to the\nnext sample")


def draw_budget(axes: Axes, result: Result) -> None:
    trace = result.trace
    losses = result.summary.losses
    certificate = result.summary.certificate
    counts = np.cumsum(trace.lost).astype(float)
    ends = trace.time + result.summary.step_seconds
    axes.plot(*thin(ends, counts), color=LOSS, drawstyle="steps-post", label=r"lost, $\Phi(0, s)$")
    share = proved_share(certificate) if certificate else None
    duty = losses.budget_duty
    if share and duty and losses.kappa is not None and share.duty >= _NEARLY_ALL * duty:
        steps = np.array([0, len(counts)])
        line = allowance(losses.kappa, duty, steps)
        kappa = rounded_up(losses.kappa, 3)
        label = f"budget, $\\kappa$ = {kappa}\nduty {percent_down(share.duty)}"
        if share.longest_burst is not None:
            label += f"\nbursts ≤ {share.longest_burst}"
        axes.plot(steps * result.summary.step_seconds, line, "k--", lw=0.9, label=label)
    axes.set_ylim(bottom=0, top=max(1.0, axes.get_ylim()[1]))
    axes.set_ylabel("lost samples")
