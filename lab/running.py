"""Runs an experiment on this machine."""

import tempfile
import time
from pathlib import Path

from ..attacker.log import Log
from ..base.signals import signals_kept_from_numba
from ..base.writing import writing
from ..launch.config import build_node
from ..launch.interrupts import Interrupts
from ..launch.spool import Spool
from ..launch.supervisor import HERE, Placement, supervise
from ..nodes.drivers.in_memory import run_in_memory
from ..nodes.node import Node, Progress
from ..protocol.messages import JAMMER, PLANT, Role, Stop
from .experiment import Experiment
from .records.assemble import assemble
from .records.summarize import summarize_spool
from .results.summary import Summary

_STATUS_INTERVAL = 0.1


def run_experiment(
    experiment: Experiment,
    folder: Path,
    processes: bool,
    progress: Progress | None = None,
    placement: Placement = HERE,
) -> Summary:
    """Write the record into ``folder``, apart from its figure, and return the summary."""
    experiment.compile()
    with (
        Interrupts("the launcher") as interrupts,
        Spool.create(folder, experiment.header(), experiment.attack) as spool,
        experiment.code.imported(),
    ):
        with writing(folder):
            experiment.code.write(folder)
        if processes:
            ending = supervise(
                experiment.run_config(), spool.folder, interrupts, progress, placement
            )
        else:
            ending = _run_here(experiment, spool, interrupts, progress)
        return assemble(spool, ending)


def run_unrecorded(experiment: Experiment) -> tuple[Summary, Log]:
    """In memory, for the summary and the attack as it happened, and nothing else."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        Spool.create(Path(scratch), experiment.header()) as spool,
        experiment.code.imported(),
    ):
        with signals_kept_from_numba() as handle_signals:
            ending = run_in_memory(_build_nodes(experiment, spool), handle_signals)
        return summarize_spool(spool, ending)


def _run_here(
    experiment: Experiment, spool: Spool, interrupts: Interrupts, progress: Progress | None
) -> Stop:
    nodes, shown = _build_nodes(experiment, spool), 0.0

    def watch() -> Stop | None:
        nonlocal shown
        if time.monotonic() > shown + _STATUS_INTERVAL:
            shown = time.monotonic()
            for node in nodes.values():
                node.flush()
            if progress and (status := nodes[PLANT].status()):
                progress(status.with_jammers(nodes[JAMMER].status()))
        handle_signals()
        return interrupts.look()

    with signals_kept_from_numba() as handle_signals:
        return run_in_memory(
            nodes, watch, on_ending=interrupts.disarm, on_error=spool.keep_traceback
        )


def _build_nodes(experiment: Experiment, spool: Spool) -> dict[Role, Node]:
    return {
        role: build_node(config, spool) for role, config in experiment.run_config().configs.items()
    }
