"""Figures at a journal's column width, and in the user's own axes."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import jamloop
from support.scenarios import reactor

PANELS = ["state", "outputs", "inputs", "error", "samples", "losses"]


def assert_nothing_overlaps_or_is_clipped(figure):
    figure.draw_without_rendering()
    parts = [*figure.legends]
    for axes in figure.axes:
        parts += [axes.patch, axes.xaxis.label, axes.yaxis.label, axes.get_legend()]
    boxes = [
        part.get_window_extent().padded(-0.5)
        for part in parts
        if part and getattr(part, "get_text", lambda: "x")()
    ]
    assert figure.get_figwidth() == 3.5
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize("panels", [None, PANELS, ["error"], ["samples", "losses"]], ids=str)
def test_a_run_fits_a_column(panels):
    record = jamloop.run(reactor().with_attack({"intervals": [[100, 110]]}))
    assert_nothing_overlaps_or_is_clipped(record.figure(panels, width=3.5))


def test_a_sweep_fits_a_column():
    scenario = reactor().with_attack({"kind": "bernoulli"}).set({"steps": 50})
    grid = {"control.levels": [63, 101], "attack.probability": [0.1, 0.5]}
    assert_nothing_overlaps_or_is_clipped(
        jamloop.sweep(scenario, grid, workers=1).figure(width=3.5)
    )


def test_drawing_into_ones_own_axes():
    record, figure = jamloop.run(reactor("deadbeat")), Figure()
    left, right = figure.subplots(1, 2)
    assert record.figure(["outputs", "inputs"], axes=[left, right]) is figure
    np.testing.assert_array_equal(left.lines[1].get_ydata(), record.trace.y[:, 1])
    np.testing.assert_array_equal(right.lines[0].get_ydata()[:2], record.trace.u[0, ::2])
    with pytest.raises(jamloop.InputError, match="did you mean inputs"):
        record.figure(["input"])


def tank(**settings):
    return jamloop.Scenario.load("tank").set(settings)


def heights_of_limits(axes):
    return sorted(line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == "-.")


def test_a_figure_leaves_out_the_panels_that_say_nothing():
    def labels(scenario):
        return [axes.get_ylabel().split()[0] for axes in jamloop.run(scenario).figure().axes]

    assert labels(tank(steps=50)) == ["output", "input"]
    jammed = {"intervals": [[100, 140]]}
    assert labels(tank(steps=150).with_attack(jammed)) == ["output", "input", "lost"]
    assert labels(reactor().with_attack(jammed)) == ["state", "estimation", "steps", "lost"]


def test_each_limit_is_drawn_in_the_panel_of_its_column_and_an_unsafe_peak_is_marked():
    record = jamloop.run(tank(steps=200, safe={"y1": 0.01, "x2": [-np.inf, 20], "u1": [-5, 30]}))
    figure = record.figure(width=3.5)
    assert [heights_of_limits(axes) for axes in figure.axes] == [[20], [-0.01, 0.01], [-5, 30]]
    assert figure.axes[2].get_ylim()[1] > 30
    (peak,) = (line for line in figure.axes[1].lines if line.get_label() == "unsafe peak")
    level = record.trace.y[:, 0]
    assert peak.get_xydata().tolist() == [[level.argmin(), level.min()]]
    assert_nothing_overlaps_or_is_clipped(figure)


def test_a_sweep_draws_the_share_that_stayed_safe():
    figure = jamloop.sweep(tank(steps=200), {"safe.y1": [0.01, 10]}, workers=1).figure(width=3.5)
    assert "stays safe" in figure.axes[0].get_ylabel()
    assert figure.axes[0].lines[0].get_ydata().tolist() == [0, 1]
    assert_nothing_overlaps_or_is_clipped(figure)
