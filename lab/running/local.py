"""Runs an experiment on this machine: on four processes, as nodes in this one, or as one loop."""

import tempfile
import time
from pathlib import Path
from typing import Any

from ...attacker.log import Log
from ...base.errors import RunError
from ...base.kernels import COMPILING, was_compiled
from ...base.signals import signals_kept_from_numba
from ...base.writing import write_whole, writing
from ...launch.config import RunConfig, build_node
from ...launch.interrupts import Interrupts
from ...launch.spool import Spool
from ...launch.supervisor import HERE, Placement, supervise
from ...nodes.drivers.in_memory import run_in_memory
from ...nodes.journal import Outcome
from ...nodes.node import Halt, LiveStatus, Node, Progress, Timing
from ...nodes.plants.interface import PlantSetup
from ...protocol.messages import JAMMER, PLANT, Role, Stop
from ...theory.scheme import RunningScheme
from ...theory.schemes.kernel_scheme import KernelScheme
from ..experiment.experiment import Experiment
from ..records.assemble import assemble
from ..results.summarize import summarize_spool
from ..results.summary import Summary
from ..results.trace import Logged, Trace
from .one_loop.run import OneLoop, loop_for
from .progress import ProgressBar, waiting_for

_STATUS_INTERVAL = 0.1  # seconds


def run_experiment(
    experiment: Experiment,
    folder: Path,
    processes: bool,
    placement: Placement = HERE,
    pieces: list[Trace] | None = None,
) -> Summary:
    """Write the record into ``folder``, apart from its figure, and return the summary.

    If ``pieces`` is given, the trace goes there instead, a batch of steps at a time.
    """
    loop = None
    if not processes:
        loop = loop_for(experiment, experiment.timing.steps)
    if loop is None:
        _compile_for_nodes(experiment.scheme, experiment.timing)
    with (
        Interrupts("the launcher") as interrupts,
        Spool.create(folder, experiment.header(), experiment.attack) as spool,
        experiment.code.imported(),
    ):
        with writing(folder):
            experiment.code.write(folder)
        with ProgressBar("step") as meter:
            show = meter.show_status
            if processes:
                ending = supervise(
                    experiment.run_config(), spool.folder, interrupts, show, placement
                )
            else:
                ending = _run_in_this_process(loop, experiment, spool, interrupts, show)
        interrupts.disarm()
        with waiting_for("writing the record"):
            return assemble(spool, ending, pieces)


def run_unrecorded(experiment: Experiment) -> tuple[Summary, Log]:
    """On the nodes in memory, for the summary and the attack as it happened, and nothing else."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        Spool.create(Path(scratch), experiment.header()) as spool,
        experiment.code.imported(),
    ):
        with signals_kept_from_numba() as handle_signals:
            nodes = _build_nodes(experiment.run_config(), spool)
            ending = run_in_memory(nodes, handle_signals)
        return summarize_spool(spool, ending)


def _compile_for_nodes(scheme: RunningScheme[Any], timing: Timing) -> None:
    """Before they start, so that none of them keeps the others waiting."""
    if (
        isinstance(scheme, KernelScheme)
        and not was_compiled(scheme.kernel_name)
        and scheme.gains_from_compiling(timing.steps, timing.wall_seconds, adds_up=True)
    ):
        with waiting_for(COMPILING):
            scheme.compile()


def _run_in_this_process(
    loop: OneLoop | None,
    experiment: Experiment,
    spool: Spool,
    interrupts: Interrupts,
    show: Progress,
) -> Stop:
    if loop:
        ending = _run_loop(loop, experiment.plant.setup, spool, interrupts, show)
        if ending:
            return ending
    return _run_nodes(experiment.run_config(), spool, interrupts, show)


def _run_loop(
    loop: OneLoop, setup: PlantSetup, spool: Spool, interrupts: Interrupts, show: Progress
) -> Stop | None:
    """Leave the working files that the nodes would. None if it fails, for them to say why."""
    journal = spool.open_journal()
    attack_log = spool.open_attack_log()
    planned_steps = spool.header().timing.steps

    def take(logged: Logged) -> Stop | None:
        write_whole(attack_log, logged.attack.tobytes())
        journal(logged.as_batch())
        steps_done = int(logged.step[-1]) + 1
        show(LiveStatus(steps_done, planned_steps, jamming=bool(logged.attack[-1])))
        return interrupts.look()

    try:
        outcome = loop.run(setup, take, with_indices=True)
    except Halt as halt:
        outcome = Outcome(halt.ending.status, halt.ending.reason)
    except RunError as error:  # the disk is full
        outcome = Outcome("failed", str(error))
    if outcome is None:
        return None
    journal(outcome)
    return Stop(outcome.status, outcome.reason)


def _run_nodes(config: RunConfig, spool: Spool, interrupts: Interrupts, show: Progress) -> Stop:
    nodes = _build_nodes(config, spool)
    shown = 0.0  # when the status was last shown

    def watch() -> Stop | None:
        nonlocal shown
        if time.monotonic() > shown + _STATUS_INTERVAL:
            shown = time.monotonic()
            for node in nodes.values():
                node.flush()
            status = nodes[PLANT].status()
            if status:
                show(status.with_jammers(nodes[JAMMER].status()))
        handle_signals()
        return interrupts.look()

    with signals_kept_from_numba() as handle_signals:
        return run_in_memory(
            nodes, watch, on_ending=interrupts.disarm, on_error=spool.keep_traceback
        )


def _build_nodes(config: RunConfig, spool: Spool) -> dict[Role, Node]:
    return {role: build_node(own, spool) for role, own in config.configs.items()}
