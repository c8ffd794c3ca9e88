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
