"""The figures of the paper's four experiments."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from ..figures import panels
from ..figures.palette import COLOURS
from ..figures.run import draw_side_by_side
from ..figures.style import new_figure
from .paper import DUTY, SCHEMES, SIGMA, Setting, Study, by_levels, by_sigma

_LINE_STYLES = ("-", "--")


def draw_paper(study: Study) -> dict[str, Figure]:
    attacked = [study.result(Setting(scheme, attacked=True)) for scheme in SCHEMES]
    return {
        "levels": _draw_pairs(study, by_levels),
        "sigma": _draw_pairs(study, by_sigma),
        "dos": draw_side_by_side(attacked, list(SCHEMES)),
        "duty": _draw_duties(study),
    }


def _draw_pairs(study: Study, settings: Callable[[str], list[Setting]]) -> Figure:
    with new_figure(7.2, 5.8) as figure:
        grid = figure.subplots(3, 2, sharex="col", sharey="row")
        for (state, bound, samples), scheme in zip(grid.T, SCHEMES, strict=True):
            for number, setting in enumerate(settings(scheme)):
                style = {"color": COLOURS[number], "ls": _LINE_STYLES[number]}
                result = study.result(setting)
                trace = result.trace
                panels.draw_state_norm(state, result, **style)
                panels.draw_log(bound, result, trace.error_bound, **style)
                samples.plot(trace.time, np.cumsum(trace.sampled), label=setting.label, **style)
            state.set_title(scheme, loc="left")
            samples.set(xlabel="time (s)", ylim=(0, 560))
            samples.legend(loc="upper left")
        labels = (r"$\|x\|_\infty$", "range $E^x$", "samples")
        for axes, label in zip(grid[:, 0], labels, strict=True):
            axes.set_ylabel(label)
        figure.align_ylabels()
    return figure


def _draw_duties(study: Study) -> Figure:
    with new_figure(7.2, 3.0) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        for scheme, colour in zip(SCHEMES, COLOURS, strict=False):
            for axes, duties in ((left, study.duty_by_sigma), (right, study.duty_by_wait)):
                curve = duties[scheme]
                axes.plot(list(curve), list(curve.values()), "o-", ms=3, color=colour, label=scheme)
            left.plot(SIGMA, DUTY[scheme], "*", ms=8, color=colour, label=f"{scheme}, as published")
        left.set(xlabel=r"$\sigma$, at $\tau_\max$ = 20", ylabel="certified duty", ylim=(0, None))
        right.set(xlabel=rf"$\tau_\max$, at $\sigma$ = {SIGMA}")
        left.legend()
    return figure
