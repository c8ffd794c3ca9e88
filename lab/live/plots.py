"""The page's four plots, made with Bokeh. The page itself only streams points into them."""

from typing import Any

from bokeh.embed import json_item
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, DataRange1d, FixedTicker, Legend, Range1d
from bokeh.plotting import figure

from ..experiment.experiment import Experiment
from ..figures.palette import COLOURS, LOSS
from .labels import MOST_LINES, Labels


def plots_for(experiment: Experiment, labels: Labels) -> Any:
    model = experiment.plant.model
    outputs, inputs = range(min(model.outputs, MOST_LINES)), range(min(model.inputs, MOST_LINES))
    names = ["time", "error", "bound", "delivered", "lost", "late", *(f"u{i}" for i in inputs)]
    names += [f"{name}{i}" for name in "yr" for i in outputs]
    source = ColumnDataSource({name: [] for name in names}, name="points")
    time = DataRange1d(range_padding=0)

    def panel(label: str, height: int, **options: Any) -> Any:
        plot = figure(height=height, x_range=time, sizing_mode="stretch_width", tools="", **options)
        plot.toolbar_location, plot.outline_line_color = None, None
        plot.min_border_left, plot.min_border_right = 62, 8
        plot.yaxis.axis_label, plot.xgrid.visible = label, False
        plot.axis.minor_tick_line_color = None
        plot.axis.axis_label_text_font_style = "normal"
        above = Legend(border_line_color=None, orientation="horizontal", margin=0, padding=0)
        plot.add_layout(above, "above")
        return plot

    def line(plot: Any, name: str, label: str, colour: str, **style: Any) -> None:
        plot.line("time", name, source=source, legend_label=label, color=colour, width=2, **style)

    y, u = panel("output", 200), panel("input", 150)
    for i in outputs:
        line(y, f"y{i}", labels.outputs[i], COLOURS[i])
        line(y, f"r{i}", "setpoint", "#555555", line_dash="dashed")
    for i in inputs:
        line(u, f"u{i}", labels.inputs[i], COLOURS[i + 1])
    error = panel("estimation error", 180, y_axis_type="log")
    line(error, "bound", "bound", "black")
    line(error, "error", "error", COLOURS[0])
    samples = panel("samples", 130, y_range=Range1d(-0.6, 1.6), x_axis_label="time (s)")
    samples.yaxis.ticker, samples.ygrid.visible = FixedTicker(ticks=[]), False
    for name, marker, colour in (
        ("delivered", "circle", COLOURS[0]),
        ("lost", "x", LOSS),
        ("late", "triangle", COLOURS[3]),
    ):
        samples.scatter(
            "time", name, source=source, marker=marker, color=colour, size=5, legend_label=name
        )
    return json_item(column(y, u, error, samples, sizing_mode="stretch_width"))
