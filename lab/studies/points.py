"""Runs the points of a sweep: a cell at a seed. A worker takes several of one cell at a time."""

from collections.abc import Iterator, Sequence
from typing import Final

from ...base.settings import Table
from ..results.summary import QUALITY, Summary
from ..running.local import run_unrecorded
from ..running.one_loop.run import CompiledRuns
from ..scenario.plant import setup_for
from .executors import Failure, guarded
from .preparation import PreparedCell

_FROM_SUMMARY = (
    *("steps", "samples", "delivered", "lost", "overflows", "bound_violations", "bits"),
    *("final_norm", "tail_norm", "certificate_applies", "zoom_outs"),
    *QUALITY,
    "certified",
)
MEASURES = ("converged", *_FROM_SUMMARY, "lost_duty", "kappa", "max_duty", "data_rate_limit")

# A job's steps times its states: enough to pay for setting it up, and over within seconds.
_WORK_IN_A_JOB: Final = 2_000_000


def in_jobs(cell: PreparedCell, seeds: Sequence[int]) -> Iterator[Sequence[int]]:
    """Interpreted, each seed is a job. So a user's class that kills its worker takes one point."""
    size = max(1, _WORK_IN_A_JOB // (cell.steps * cell.states)) if cell.as_machine_code else 1
    return (seeds[first : first + size] for first in range(0, len(seeds), size))


def run_points(
    cell: PreparedCell, seeds: Sequence[int], converged_below: float
) -> list[Table | Failure]:
    experiment = cell.experiment(seeds[0])
    compiled = CompiledRuns(experiment, cell.as_machine_code) if cell.loop else None
    limit = experiment.data_rate_limit

    def run_point(seed: int) -> Table:
        summary = compiled.summary(setup_for(experiment.plant.keys, seed)) if compiled else None
        if summary is None:
            summary, _ = run_unrecorded(experiment if seed == seeds[0] else cell.experiment(seed))
        return _measures(summary, converged_below * experiment.state_size, limit)

    return [guarded(run_point, seed) for seed in seeds]


def _measures(summary: Summary, near: float, data_rate_limit: float) -> Table:
    tail, certificate = summary.tail_distance, summary.certificate
    settled = None if tail is None else tail <= near
    return {
        "status": summary.status,
        "converged": summary.status == "completed" and settled,
        **{name: getattr(summary, name) for name in ("scheme", *_FROM_SUMMARY)},
        "lost_duty": summary.losses.duty,
        "kappa": summary.losses.kappa,
        "max_duty": certificate and certificate.max_duty,
        "data_rate_limit": data_rate_limit,
        "reason": summary.reason,
        "verdict": summary.verdict.partition(":")[0],
    }
