"""The figure of one run, and of several together."""

from collections.abc import Iterable, Sequence
from typing import Final, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.errors import InputError
from ...base.settings import suggest
from ...theory.schemes.registry import traits_of
from ..results.result import Result
from . import panels
from .palette import COLOURS
from .style import NARROW, PAGE_WIDTH, add_legend, new_figure, thin, verbatim

# Each panel's drawing, and its height in inches.
PANELS: Final = {
    "state": (panels.draw_states, 2.0),
    "outputs": (panels.draw_outputs, 2.0),
    "inputs": (panels.draw_inputs, 1.6),
    "error": (panels.draw_error, 2.0),
    "samples": (panels.draw_gaps, 1.15),
    "losses": (panels.draw_budget, 1.15),
}
USUAL_PANELS: Final = ("state", "error", "samples", "losses")


def draw_run(
    result: Result,
    names: Sequence[str] | None = None,
    width: float | None = None,
    into: Axes | Iterable[Axes] | None = None,
) -> Figure:
    """In a new figure, or ``into`` the user's own axes, one for each panel."""
    has_estimate = traits_of(result.summary.scheme).controls_from_estimate
    usual = USUAL_PANELS if has_estimate else ("outputs", "inputs", "samples", "losses")
    names = _checked(usual if names is None else names)
    if into is not None:
        own = [into] if isinstance(into, Axes) else list(np.ravel(np.array(into, dtype=object)))
        if len(own) != len(names):
            raise InputError(
                f"axes has {len(own)} entries and panels {len(names)}; give one for each"
            )
        _draw_panels(own, result, names, legends_above=True)
        return cast(Figure, own[0].get_figure())
    width, summary = width or PAGE_WIDTH, result.summary
    narrow = width < NARROW
    heights = [max(0.55 * PANELS[name][1], 1.0) if narrow else PANELS[name][1] for name in names]
    with new_figure(width, sum(heights) + (0.45 + 0.2 * len(names) if narrow else 0.5)) as figure:
        column = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights)[
            :, 0
        ]
        _draw_panels(list(column), result, names, legends_above=narrow)
        if not narrow:  # in a journal's column, the caption says this
            ending = "" if summary.status == "completed" else f", {summary.status}"
            title = f"{verbatim(summary.scheme)} scheme: {_counts(result)}{ending}"
            column[0].set_title(title, loc="left")
        figure.align_ylabels()
    return figure


def _checked(names: Sequence[str]) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names)
    for name in listed or [""]:
        if name not in PANELS:
            raise InputError(f"there is no panel {name!r}; {suggest(name, PANELS)}")
    return listed


def _draw_panels(column: list[Axes], result: Result, names: list[str], legends_above: bool) -> None:
    for axes, name in zip(column, names, strict=True):
        PANELS[name][0](axes, result)
        panels.shade_attack(axes, result, "attack" if axes is column[0] else None)
        add_legend(axes, legends_above)
        axes.set_xlim(0, max(1, result.summary.steps) * result.summary.step_seconds)
    column[-1].set_xlabel("time (s)")


def draw_overlay(results: Sequence[Result], width: float | None = None) -> Figure:
    width = width or PAGE_WIDTH
    with new_figure(width, 2.8 + 0.47 * width) as figure:
        state, error, samples = figure.subplots(3, sharex=True)
        for number, result in enumerate(results):
            trace, colour = result.trace, COLOURS[number % len(COLOURS)]
            panels.draw_state_norm(state, result, color=colour)
            panels.draw_log(error, result, trace.error_bound, color=colour)
            panels.draw_log(error, result, trace.error, color=colour, lw=0.6, alpha=0.6)
            counts = np.cumsum(trace.sampled).astype(float)
            samples.plot(*thin(trace.time, counts), color=colour, label=verbatim(result.name))
            lost = np.flatnonzero(trace.lost)
            lost = lost[:: len(lost) // 200 + 1]
            samples.plot(trace.time[lost], counts[lost], "x", color=colour, ms=4, mew=0.8)
        if all(_same_attack(results[0], result) for result in results):
            longest = max(results, key=lambda result: result.summary.steps)
            for axes in (state, error, samples):
                panels.shade_attack(axes, longest, "attack" if axes is samples else None)
        state.set_ylabel(r"$\|x\|_\infty$")
        error.set_ylabel("error (thin) and\nits bound (thick)")
        samples.set(ylabel="samples sent\n(crosses: lost)", xlabel="time (s)")
        samples.margins(x=0)
        figure.legend(loc="outside upper center", ncols=max(1, int(width / 2.4)))
        figure.align_ylabels()
    return figure


def draw_side_by_side(results: Sequence[Result], titles: Sequence[str]) -> Figure:
    with new_figure(0.6 + 3.1 * len(results), 5.4) as figure:
        grid = figure.subplots(
            3, len(results), sharex=True, squeeze=False, height_ratios=(3, 3, 1.8)
        )
        for column, result, title in zip(grid.T, results, titles, strict=True):
            panels.draw_state_norm(column[0], result, color=COLOURS[2])
            column[0].set_ylabel(r"state $\|x\|_\infty$")
            panels.draw_error(column[1], result)
            panels.draw_gaps(column[2], result)
            for axes in column:
                panels.shade_attack(axes, result, "attack" if axes is column[2] else None)
                axes.margins(x=0)
                axes.set_ylabel(axes.get_ylabel() if result is results[0] else "")
            ending = "" if result.summary.status == "completed" else f", {result.summary.status}"
            column[0].set_title(f"{title}\n{_counts(result)}{ending}", loc="left", size=8.5)
            column[2].set_xlabel("time (s)")
        longest = max(np.diff(np.flatnonzero(r.trace.sampled)).max(initial=1) for r in results)
        # The errors keep their own scales: one diverging bound would flatten all the others.
        sizes = [limit for axes in grid[0] for limit in axes.get_ylim()]
        for state, gaps in zip(grid[0], grid[2], strict=True):
            state.set_ylim(min(sizes), max(sizes))
            gaps.set_ylim(0, 1.1 * longest + 0.3)
        labelled = {
            label: handle
            for axes in grid.flat
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(labelled.values(), labelled, loc="outside lower center", ncols=len(labelled))
        figure.align_ylabels()
    return figure


def _counts(result: Result) -> str:
    summary = result.summary
    return f"{summary.samples} samples in {summary.steps} steps, {summary.lost} lost"


def _same_attack(first: Result, second: Result) -> bool:
    steps = min(len(first.trace.jammed), len(second.trace.jammed))
    same_clock = first.summary.step_seconds == second.summary.step_seconds
    return same_clock and np.array_equal(first.trace.jammed[:steps], second.trace.jammed[:steps])
