"""The figure of one run, and of several together."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Final, NamedTuple, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.arrays import Integers
from ...base.errors import InputError
from ...base.settings import suggest
from ...theory.schemes.registry import traits_of
from ..results.result import Result
from . import panels
from .limits import draw_limited_column, vector_and_entry
from .palette import COLOURS, colour_at
from .style import NARROW, PAGE_WIDTH, add_legend, new_figure, thin, verbatim


class Panel(NamedTuple):
    draw: Callable[[Axes, Result], None]
    height: float  # in inches


PANELS: Final = {
    "state": Panel(panels.draw_states, 2.0),
    "outputs": Panel(panels.draw_outputs, 2.0),
    "inputs": Panel(panels.draw_inputs, 1.6),
    "error": Panel(panels.draw_error, 2.0),
    "samples": Panel(panels.draw_gaps, 1.15),
    "losses": Panel(panels.draw_budget, 1.15),
}
_PANEL_OF_VECTOR: Final = {"x": "state", "xhat": "state", "y": "outputs", "u": "inputs"}
_MOST_CROSSES: Final = 200  # for the lost samples of one run in an overlay


def usual_panels(result: Result) -> list[str]:
    """Return the panels that say something about this run, from the top."""
    if traits_of(result.summary.scheme).controls_from_estimate:
        chosen = {"state" if panels.knows_state(result) else "outputs"}
    else:
        chosen = {"outputs", "inputs"}
    for limit in result.summary.limits:
        vector, _ = vector_and_entry(limit)
        chosen.add(_PANEL_OF_VECTOR[vector])
    if _has_error(result):
        chosen.add("error")
    if _has_varied_samples(result):
        chosen.add("samples")
    if result.trace.lost.any():
        chosen.add("losses")
    return [name for name in PANELS if name in chosen]


def _has_error(result: Result) -> bool:
    return bool((result.trace.error > 0).any() or (result.trace.error_bound > 0).any())


def _has_varied_samples(result: Result) -> bool:
    """Whether the gaps differ, or a sample met a fate that no other panel shows."""
    trace = result.trace
    if trace.forged.any() or trace.late.any() or trace.fell_back.any():
        return True
    return len(np.unique(_gaps(result))) > 1


def _gaps(result: Result) -> Integers:
    return np.diff(np.flatnonzero(result.trace.sampled))


def draw_run(
    result: Result,
    names: Sequence[str] | None = None,
    width: float | None = None,
    into: Axes | Iterable[Axes] | None = None,
) -> Figure:
    """In a new figure, or ``into`` the user's own axes, one for each panel."""
    if into is not None:
        return _draw_into(into, result, names)
    names = usual_panels(result) if names is None else _checked(names)
    width = width or PAGE_WIDTH
    is_narrow = width < NARROW
    heights = [PANELS[name].height for name in names]
    room_for_text = 0.5
    if is_narrow:  # with a legend above each panel
        heights = [max(0.55 * height, 1.0) for height in heights]
        room_for_text = 0.45 + 0.2 * len(names)
    with new_figure(width, sum(heights) + room_for_text) as figure:
        grid = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights)
        column = list(grid[:, 0])
        _draw_panels(column, result, names, legends_above=is_narrow)
        if not is_narrow:  # in a journal's column, the caption says this
            title = f"{verbatim(result.summary.scheme)} scheme: {_outcome(result)}"
            column[0].set_title(title, loc="left")
        figure.align_ylabels()
    return figure


def _draw_into(into: Axes | Iterable[Axes], result: Result, names: Sequence[str] | None) -> Figure:
    column = [into] if isinstance(into, Axes) else list(np.ravel(np.array(into, dtype=object)))
    if names is None:  # the user has made the axes beforehand, so these cannot depend on the run
        has_estimate = traits_of(result.summary.scheme).controls_from_estimate
        first_two = ["state", "error"] if has_estimate else ["outputs", "inputs"]
        names = [*first_two, "samples", "losses"]
    names = _checked(names)
    if len(column) != len(names):
        raise InputError(
            f"axes has {len(column)} entries and panels {len(names)}; give one for each"
        )
    _draw_panels(column, result, names, legends_above=True)
    return cast(Figure, column[0].get_figure())


def _checked(names: Sequence[str]) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names)
    if not listed:
        raise InputError(f"panels is empty; choose from {', '.join(PANELS)}")
    for name in listed:
        if name not in PANELS:
            raise InputError(f"there is no panel {name!r}; {suggest(name, PANELS)}")
    return listed


def _draw_panels(column: list[Axes], result: Result, names: list[str], legends_above: bool) -> None:
    for axes, name in zip(column, names, strict=True):
        PANELS[name].draw(axes, result)
        panels.shade_attack(axes, result, "attack" if axes is column[0] else None)
        add_legend(axes, legends_above)
        axes.set_xlim(0, max(1, result.summary.steps) * result.summary.step_seconds)
    column[-1].set_xlabel("time (s)")


def draw_overlay(results: Sequence[Result], width: float | None = None) -> Figure:
    width = width or PAGE_WIDTH
    has_error = any(map(_has_error, results))
    count = 3 if has_error else 2
    with new_figure(width, (2.8 + 0.47 * width) * count / 3) as figure:
        column = figure.subplots(count, sharex=True)
        state = column[0]
        samples = column[-1]
        for number, result in enumerate(results):
            colour = colour_at(number)
            panels.draw_state_norm(state, result, color=colour)
            _draw_sample_count(samples, result, colour)
            if has_error:
                trace = result.trace
                panels.draw_log(column[1], result, trace.error_bound, color=colour)
                panels.draw_log(column[1], result, trace.error, color=colour, lw=0.6, alpha=0.6)
                column[1].set_ylabel("error (thin) and\nits bound (thick)")
        if all(_same_attack(results[0], result) for result in results):
            longest = max(results, key=lambda result: result.summary.steps)
            for axes in column:
                panels.shade_attack(axes, longest, "attack" if axes is samples else None)
        state.set_ylabel(r"$\|x\|_\infty$")
        samples.set(ylabel="samples sent\n(crosses: lost)", xlabel="time (s)")
        samples.margins(x=0)
        figure.legend(loc="outside upper center", ncols=max(1, int(width / 2.4)))
        figure.align_ylabels()
    return figure


def _draw_sample_count(axes: Axes, result: Result, colour: str) -> None:
    trace = result.trace
    counts = np.cumsum(trace.sampled).astype(float)
    axes.plot(*thin(trace.time, counts), color=colour, label=verbatim(result.name))
    lost = np.flatnonzero(trace.lost)
    marked = lost[:: len(lost) // _MOST_CROSSES + 1]
    axes.plot(trace.time[marked], counts[marked], "x", color=colour, ms=4, mew=0.8)


def draw_side_by_side(results: Sequence[Result], titles: Sequence[str]) -> Figure:
    """A column of panels for each run."""
    rows = _rows_side_by_side(results)
    heights = [panel.height for panel in rows.values()]
    with new_figure(0.6 + 3.1 * len(results), 1.1 + sum(heights)) as figure:
        grid = figure.subplots(
            len(rows), len(results), sharex=True, squeeze=False, height_ratios=heights
        )
        for column, result, title in zip(grid.T, results, titles, strict=True):
            for axes, panel in zip(column, rows.values(), strict=True):
                panel.draw(axes, result)
                panels.shade_attack(axes, result, "attack")
                axes.margins(x=0)
                if result is not results[0]:
                    axes.set_ylabel("")
            column[0].set_title(f"{title}\n{_outcome(result)}", loc="left", size=8.5)
            column[-1].set_xlabel("time (s)")
        for name, row in zip(rows, grid, strict=True):
            if name in ("state", "samples"):  # one diverging bound would flatten the other errors
                _share_scale(row)
        handles: dict[str, Artist] = {}
        for axes in grid.flat:
            found, labels = axes.get_legend_handles_labels()
            handles |= dict(zip(labels, found, strict=True))
        if handles:
            columns = min(len(handles), 3 * len(results))
            below: Any = "outside lower center"  # which Matplotlib's types do not list
            figure.legend(handles.values(), handles, loc=below, ncols=columns)
        figure.align_ylabels()
    return figure


def _rows_side_by_side(results: Sequence[Result]) -> dict[str, Panel]:
    rows = {}
    limits = [limit for result in results for limit in result.summary.limits]
    if limits:  # one row is room enough: for a column that was unsafe, if any was
        shown = next((limit for limit in limits if limit.unsafe_from is not None), limits[0])
        rows["limit"] = Panel(partial(_draw_column_named, shown.column), 1.65)
    rows["state"] = Panel(_draw_size_of_state, 1.65)
    if any(map(_has_error, results)):
        rows["error"] = Panel(panels.draw_error, 1.65)
    all_gaps = np.concatenate([_gaps(result) for result in results])
    if len(np.unique(all_gaps)) > 1 or any(map(_has_varied_samples, results)):
        rows["samples"] = Panel(panels.draw_gaps, 1.0)
    return rows


def _draw_column_named(column: str, axes: Axes, result: Result) -> None:
    for limit in result.summary.limits:
        if limit.column == column:
            draw_limited_column(axes, result, limit)


def _draw_size_of_state(axes: Axes, result: Result) -> None:
    panels.draw_state_norm(axes, result, color=COLOURS[2])
    axes.set_ylabel(r"state $\|x\|_\infty$")


def _share_scale(row: Sequence[Axes]) -> None:
    ends = [end for axes in row for end in axes.get_ylim()]
    for axes in row:
        axes.set_ylim(min(ends), max(ends))


def _outcome(result: Result) -> str:
    summary = result.summary
    parts = [f"{summary.samples} samples in {summary.steps} steps", f"{summary.lost} lost"]
    if summary.status != "completed":
        parts.append(summary.status)
    elif summary.unsafe_from is not None:
        parts.append("unsafe")
    return ", ".join(parts)


def _same_attack(first: Result, second: Result) -> bool:
    steps = min(len(first.trace.jammed), len(second.trace.jammed))
    same_clock = first.summary.step_seconds == second.summary.step_seconds
    return same_clock and np.array_equal(first.trace.jammed[:steps], second.trace.jammed[:steps])
