"""Runs the points of a sweep: a cell at a seed. A worker takes several of one cell at a time."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Final

from ...base.settings import Table
from ..results.summary import QUALITY, Summary
from ..running.local import run_unrecorded
from ..running.one_loop.run import OneLoop
from ..scenario.plant import setup_for
from .executors import Failure, guarded
from .preparation import PreparedCell

_FROM_SUMMARY: Final = (
    "steps",
    "samples",
    "delivered",
    "lost",
    "overflows",
    "bound_violations",
    "bits",
    "final_norm",
    "tail_norm",
    "certificate_applies",
    "zoom_outs",
    *QUALITY,
    "certified",
)
_OF_SAFETY: Final = ("safe", "unsafe_from", "unsafe_steps")
_OF_BURSTS: Final = ("longest_burst", "proved_duty", "proved_longest_burst", "allowed_duty")

MEASURES: Final = (
    "converged",
    *_FROM_SUMMARY,
    "lost_duty",
    "kappa",
    "max_duty",
    "data_rate_limit",
    *_OF_SAFETY,
    *_OF_BURSTS,
)
"""The columns of a sweep that can be drawn."""

COLUMNS: Final = (
    "status",
    "converged",
    "scheme",
    *_FROM_SUMMARY,
    "lost_duty",
    "kappa",
    "max_duty",
    "data_rate_limit",
    "reason",
    "verdict",
    *_OF_SAFETY,
    *_OF_BURSTS,
)
"""All that a point gives. A new one goes last, as a user's program may read them by position."""

# A job's steps times its states: enough to pay for setting it up, and over within seconds.
_WORK_IN_A_JOB: Final = 2_000_000


def in_jobs(cell: PreparedCell, seeds: Sequence[int]) -> Iterator[Sequence[int]]:
    """Interpreted, each seed is a job. So a user's class that kills its worker takes one point."""
    size = 1
    if cell.as_machine_code:
        size = max(1, _WORK_IN_A_JOB // (cell.steps * cell.states))
    return (seeds[first : first + size] for first in range(0, len(seeds), size))


def run_points(
    cell: PreparedCell, seeds: Sequence[int], converged_below: float
) -> list[Table | Failure]:
    experiment = cell.experiment(seeds[0])
    loop = OneLoop(experiment, cell.as_machine_code) if cell.loop else None
    converged_within = converged_below * experiment.state_size
    data_rate_limit = experiment.data_rate_limit

    def run_point(seed: int) -> Table:
        summary = loop.summary(setup_for(experiment.plant.keys, seed)) if loop else None
        if summary is None:
            summary, _ = run_unrecorded(experiment if seed == seeds[0] else cell.experiment(seed))
        return _columns(summary, converged_within, data_rate_limit)

    with loop.series() if loop else nullcontext():
        return [guarded(run_point, seed) for seed in seeds]


def _columns(summary: Summary, converged_within: float, data_rate_limit: float) -> Table:
    losses = summary.losses
    return {
        "status": summary.status,
        "converged": _has_converged(summary, converged_within),
        "scheme": summary.scheme,
        **{name: getattr(summary, name) for name in _FROM_SUMMARY},
        "lost_duty": losses.duty,
        "kappa": losses.kappa,
        "max_duty": summary.certificate.max_duty if summary.certificate else None,
        "data_rate_limit": data_rate_limit,
        "reason": summary.reason,
        "verdict": summary.verdict.partition(":")[0],
        **{name: getattr(summary, name) for name in _OF_SAFETY},
        **{name: getattr(losses, name) for name in _OF_BURSTS},
    }


def _has_converged(summary: Summary, within: float) -> bool | None:
    """None for a run that completed, but whose state is unknown."""
    if summary.status != "completed":
        return False
    if summary.tail_distance is None:
        return None
    return summary.tail_distance <= within
