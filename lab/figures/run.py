"""The figure of one run, and of several together."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..results.result import Result
from . import panels
from .style import COLOURS, legend_beside, new_figure, thin, verbatim


def draw_run(result: Result) -> Figure:
    summary = result.summary
    with new_figure(7.2, 6.6) as figure:
        column = figure.subplots(4, sharex=True, height_ratios=(3, 3, 1.7, 1.7))
        draws = (panels.draw_states, panels.draw_error, panels.draw_gaps, panels.draw_budget)
        for axes, draw in zip(column, draws, strict=True):
            draw(axes, result)
            panels.shade_attack(axes, result, "attack" if axes is column[0] else None)
            legend_beside(axes)
        ending = "" if summary.status == "completed" else f", {summary.status}"
        column[0].set_title(f"{summary.scheme} scheme: {_counts(result)}{ending}", loc="left")
        column[-1].set_xlabel("time (s)")
        column[-1].set_xlim(0, max(1, summary.steps) * summary.step_seconds)
        figure.align_ylabels()
    return figure


def draw_overlay(results: Sequence[Result]) -> Figure:
    with new_figure(7.2, 6.2) as figure:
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
        figure.legend(loc="outside upper center", ncols=min(3, len(results) + 1))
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
