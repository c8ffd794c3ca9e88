"""The figures of a margin: which attacks are proved harmless, and which were seen to break it."""

from typing import Final, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...base.arrays import Matrix
from ...base.settings import Table
from .palette import COLOURS, LOSS
from .style import NARROW, SHADE, new_figure

_TITLES: Final = {"outage": "one outage", "burst": "bursts, again and again"}


class Frontiers(NamedTuple):
    burst: int | None  # proved, at any share
    duty: float | None  # proved, in bursts up to
    longest_burst: int | None  # this one, or of any length
    proved: list[tuple[int, float]]  # more such pairs of a burst and a share
    broken: list[tuple[int, float]]

    def proved_at(self, lengths: Matrix) -> Matrix:
        """Return the share that is proved in bursts up to each length."""
        pairs = [
            (self.burst or 0, 1.0),
            (self.longest_burst or np.inf, self.duty or 0.0),
            *self.proved,
        ]
        shares: Matrix = np.max([share * (lengths <= burst) for burst, share in pairs], axis=0)
        return shares

    def broken_at(self, lengths: Matrix) -> Matrix:
        """Return the least share that breaks the loop in bursts up to each length, or else 1."""
        shares = np.ones(len(lengths))
        for burst, share in self.broken:
            shares[lengths >= burst] = np.minimum(shares[lengths >= burst], share)
        return shares


def draw_margin(frontiers: Frontiers, width: float) -> Figure:
    """Return the share of lost steps against the longest burst."""
    proved_burst = min(frontiers.burst or 0, 1000)
    corners = [burst for burst, _ in frontiers.broken] + [
        burst + 1 for burst, _ in frontiers.proved
    ]
    longest = max([100, 3 * proved_burst, *(2 * burst for burst, _ in frontiers.broken)])
    edges = np.clip([*corners, proved_burst + 1], 1, longest)
    lengths = np.union1d(np.geomspace(1, longest, 400).round(), edges)
    # With one delivery between bursts, no higher share can be lost.
    possible = 100 * lengths / (lengths + 1)
    proved = np.minimum(100 * frontiers.proved_at(lengths), possible)
    broken = np.minimum(100 * frontiers.broken_at(lengths), possible)

    with new_figure(width, 0.6 * width + 0.2) as figure:
        axes = figure.subplots()
        regions = [
            (np.zeros(len(lengths)), proved, COLOURS[0], "proved stable"),
            (proved, broken, SHADE, "open"),
            (broken, possible, LOSS, "broken"),
        ]
        for low, high, colour, label in regions:
            axes.fill_between(lengths, low, high, step="post", color=colour, lw=0, label=label)
        if frontiers.broken:
            bursts = [max(1, burst) for burst, _ in frontiers.broken]
            shares = [100 * share for _, share in frontiers.broken]
            axes.plot(bursts, shares, "k.", ms=3, label="attack found", clip_on=False)
        axes.set(xscale="log", xlim=(1, longest), ylim=(0, 100))
        if 0 < broken.min() < 10 and frontiers.duty:
            axes.set(yscale="log", ylim=(30 * frontiers.duty, 100))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set(xlabel="longest burst (samples lost in a row)", ylabel="share of lost steps (%)")
        figure.legend(loc="outside upper center", ncols=4 if width > 4.5 else 2)
    return figure


def draw_peaks(peaks: Table, width: float) -> Figure:
    """Return one column's peak against the burst. ``peaks`` is as in a margin's JSON."""
    is_narrow = width < NARROW
    with new_figure(width, 1.2 * width if is_narrow else 0.45 * width + 0.2) as figure:
        panels = figure.subplots(*((2, 1) if is_narrow else (1, 2)), sharey=True)
        for axes, (question, title) in zip(panels, _TITLES.items(), strict=True):
            _draw_both_sides(axes, peaks[question], peaks["limit"])
            axes.set(title=title, xlabel="samples lost in a row")
        panels[0].set_ylabel(f"peak of {peaks['column']}")

        # A bound that is far beyond the limit says nothing, and would flatten the rest.
        seen = [point["seen"] for question in _TITLES for point in peaks[question][:1]]
        at_rest = next((value for value in seen if value is not None), 0.0)
        span = max(abs(peaks["limit"] - at_rest), 0.1 * abs(peaks["limit"]), 1e-300)
        low, high = sorted([at_rest, peaks["limit"]])
        is_upper = peaks["is_upper"]
        panels[0].set_ylim(
            low - span * (0.3 if is_upper else 1), high + span * (1 if is_upper else 0.3)
        )
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _draw_both_sides(axes: Axes, points: list[Table], limit: float) -> None:
    bursts = [point["burst"] for point in points]
    proved = np.array([point["proved"] for point in points], dtype=float)
    seen = np.array([point["seen"] for point in points], dtype=float)
    axes.fill_between(bursts, seen, proved, color=SHADE, lw=0)
    axes.plot(bursts, proved, "-", color=COLOURS[0], marker="_", label="proved bound")
    axes.plot(bursts, seen, "o", color=LOSS, ms=3, label="reached by a run")
    axes.axhline(limit, color="black", ls="--", lw=1, label="limit")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
