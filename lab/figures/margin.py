"""The figure of a margin: which attacks are proved harmless, and which were seen to break it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from .palette import COLOURS, LOSS
from .style import SHADE, new_figure


def draw_margin(
    burst: int | None, duty: float | None, broken: list[tuple[int, float]], width: float
) -> Figure:
    """``burst`` and ``duty`` are proved. ``broken`` has the same two for each attack."""
    longest = max([100, min(burst or 0, 1000) * 3, *(2 * length for length, _ in broken)])
    edges = [length for length, _ in broken if length] + [min((burst or 0) + 1, longest)]
    lengths = np.unique([*np.geomspace(1, longest, 400).round(), *edges])
    # With one delivery between bursts, no higher share can be lost.
    possible = 100 * lengths / (lengths + 1)
    proved = np.where(lengths <= (burst or 0), possible, np.minimum(100 * (duty or 0), possible))
    breaks = possible.copy()
    for length, share in broken:
        breaks[lengths >= length] = np.minimum(breaks[lengths >= length], 100 * share)
    with new_figure(width, 0.6 * width + 0.2) as figure:
        axes = figure.subplots()
        for low, high, colour, label in (
            (0 * proved, proved, COLOURS[0], "proved safe"),
            (proved, breaks, SHADE, "open"),
            (breaks, possible, LOSS, "broken"),
        ):
            axes.fill_between(lengths, low, high, step="post", color=colour, lw=0, label=label)
        if seen := [(max(1, length), 100 * share) for length, share in broken]:
            axes.plot(*zip(*seen, strict=True), "k.", ms=3, label="attack found", clip_on=False)
        axes.set(xscale="log", xlim=(1, longest), ylim=(0, 100))
        if 0 < breaks.min() < 10 and duty:
            axes.set(yscale="log", ylim=(30 * duty, 100))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set(xlabel="longest burst (samples lost in a row)", ylabel="share of lost steps (%)")
        figure.legend(loc="outside upper center", ncols=4 if width > 4.5 else 2)
    return figure
