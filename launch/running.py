"""Runs an experiment on this machine."""

import tempfile
import time
from pathlib import Path

from ..attacker.log import Log
from ..nodes.in_memory import run_in_memory
from ..nodes.node import Progress
from ..protocol.messages import JAMMER, PLANT, Stop
from ..theory.settings import Table
from .deployment.supervisor import supervise
from .experiment import Experiment
from .files import writing
from .interrupts import Interrupts
from .records.assemble import assemble
from .records.spool import Spool
from .records.tally import tally
from .roles import build_nodes, header_of

_STATUS_INTERVAL = 0.1


def run_experiment(
    experiment: Experiment, folder: Path, processes: bool, progress: Progress | None = None
) -> Table:
    """Write the record into ``folder``, apart from its figure, and return the summary."""
    with (
        Interrupts("the launcher") as interrupts,
        Spool.create(folder, header_of(experiment), experiment.attack) as spool,
        experiment.code.imported(),
    ):
        with writing(folder):
            experiment.code.write(folder)
        if processes:
            ending = supervise(experiment, spool.folder, interrupts, progress)
        else:
            ending = _run_here(experiment, spool, interrupts, progress)
        with writing(folder):
            return assemble(folder, ending)


def run_unrecorded(experiment: Experiment) -> tuple[Table, Log]:
    """In memory, for the summary and the attack as it happened, and nothing else."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        Spool.create(Path(scratch), header_of(experiment)) as spool,
        experiment.code.imported(),
    ):
        return tally(spool, run_in_memory(build_nodes(experiment, spool)))


def _run_here(
    experiment: Experiment, spool: Spool, interrupts: Interrupts, progress: Progress | None
) -> Stop:
    nodes, shown = build_nodes(experiment, spool), 0.0

    def watch() -> Stop | None:
        nonlocal shown
        if time.monotonic() > shown + _STATUS_INTERVAL:
            shown = time.monotonic()
            for node in nodes.values():
                node.flush()
            if progress:
                progress(nodes[JAMMER].status() | nodes[PLANT].status())
        return interrupts.look()

    return run_in_memory(nodes, watch, on_ending=interrupts.disarm)
