"""The page's plots, made with Bokeh. The page itself only streams points into them."""

import math
from typing import Any

from bokeh.embed import json_item
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, DataRange1d, FixedTicker, Legend, Range1d
from bokeh.plotting import figure

from ...theory.schemes.registry import traits_of
from ..experiment.experiment import Experiment
from ..figures.palette import COLOURS, LOSS, colour_at
from ..scenario.safe import SafeLimit
from .labels import MOST_LINES, Labels

_MARKS = {
    "delivered": ("circle", COLOURS[0]),
    "lost": ("x", LOSS),
    "late": ("triangle", COLOURS[3]),
}


def plots_for(experiment: Experiment, labels: Labels) -> Any:
    """Return them as the JSON that the page embeds. Their lines have the names of the feed's."""
    model = experiment.plant.model
    plots = _Plots()
    unplaced = {(limit.vector, limit.entry): limit for limit in experiment.safe}

    plots.add("output", height=200)
    for i in range(min(model.outputs, MOST_LINES)):
        plots.line(f"y{i}", labels.outputs[i], colour_at(i))
        if experiment.design.targets:
            plots.line(f"r{i}", "setpoint", "#555555", line_dash="dashed")
        if ("y", i) in unplaced:
            plots.limit(unplaced.pop(("y", i)), colour_at(i))

    plots.add("input", height=150)
    for i in range(min(model.inputs, MOST_LINES)):
        plots.line(f"u{i}", labels.inputs[i], colour_at(i + 1))
        if ("u", i) in unplaced:
            plots.limit(unplaced.pop(("u", i)), colour_at(i + 1))

    if unplaced:
        plots.add("other limits", height=170)
        for i, limit in enumerate(list(unplaced.values())[:MOST_LINES]):
            plots.line(f"limited_{limit.column}", limit.column, colour_at(i))
            plots.limit(limit, colour_at(i))

    if traits_of(experiment.scheme_name).controls_from_estimate:
        plots.add("estimation error", height=180, y_axis_type="log")
        plots.line("bound", "bound", "black")
        plots.line("error", "error", COLOURS[0])

    samples = plots.add("samples", height=130, y_range=Range1d(-0.6, 1.6), x_axis_label="time (s)")
    samples.yaxis.ticker = FixedTicker(ticks=[])
    samples.ygrid.visible = False
    for name, (marker, colour) in _MARKS.items():
        plots.marks(name, marker, colour)
    return json_item(column(*plots.all, sizing_mode="stretch_width"))


class _Plots:
    """Plots with one axis of time and one source of points. It draws on the one added last."""

    def __init__(self) -> None:
        self.all: list[Any] = []
        self._source = ColumnDataSource({"time": []}, name="points")
        self._time = DataRange1d(range_padding=0)

    def add(self, label: str, height: int, **options: Any) -> Any:
        plot: Any = figure(
            height=height, x_range=self._time, sizing_mode="stretch_width", tools="", **options
        )
        plot.toolbar_location = None
        plot.outline_line_color = None
        plot.min_border_left = 62
        plot.min_border_right = 8
        plot.yaxis.axis_label = label
        plot.xgrid.visible = False
        plot.axis.minor_tick_line_color = None
        plot.axis.axis_label_text_font_style = "normal"
        above = Legend(border_line_color=None, orientation="horizontal", margin=0, padding=0)
        plot.add_layout(above, "above")
        self.all.append(plot)
        return plot

    def line(self, name: str, label: str, colour: str, **style: Any) -> None:
        self._source.data[name] = []
        self.all[-1].line(
            "time", name, source=self._source, legend_label=label, color=colour, width=2, **style
        )

    def limit(self, limit: SafeLimit, colour: str) -> None:
        style = {"color": colour, "line_dash": "dashdot", "width": 1.5, "legend_label": "limit"}
        for end in (limit.lowest, limit.highest):
            if math.isfinite(end):
                self.all[-1].line("time", end, source=self._source, name="limit", **style)

    def marks(self, name: str, marker: str, colour: str) -> None:
        self._source.data[name] = []
        self.all[-1].scatter(
            "time",
            name,
            source=self._source,
            marker=marker,
            color=colour,
            size=5,
            legend_label=name,
        )
