"""The steps that an experiment's attack would jam."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from msgspec import structs

from ...attacker.log import Log
from ...attacker.plan import bits_of, jammer_seed
from ...base.arrays import Flags
from ...base.errors import InputError, RunError, describe
from ..experiment.experiment import Experiment
from .local import run_unrecorded


def attack_log_of(experiment: Experiment, by_running: bool) -> Log:
    """What the attack does at each step: in a run in memory, or as if every step were sampled."""
    if by_running:
        return _log_of_dry_run(experiment)
    log = np.zeros(experiment.timing.steps, dtype=np.uint8)
    for part, jammed in zip(experiment.attack.parts, steps_of_parts(experiment), strict=True):
        log[jammed] |= bits_of(part)
    return log


def _log_of_dry_run(experiment: Experiment) -> Log:
    timing = experiment.timing
    # On the linear model and in lockstep: making a schedule must never move real hardware.
    setup = structs.replace(experiment.plant.setup, model=None)
    network = structs.replace(timing.network, realtime=False)
    dry = replace(
        experiment,
        plant=experiment.plant._replace(setup=setup),
        timing=structs.replace(timing, network=network),
    )
    summary, log = run_unrecorded(dry)
    if summary.status == "failed":
        raise RunError(summary.reason)
    return log


def steps_of_parts(experiment: Experiment) -> Iterator[Flags]:
    """The steps that each part of the attack picks, if every step is sampled."""
    steps = experiment.timing.steps
    attack = experiment.attack
    with experiment.code.imported():
        strategies = attack.strategies(jammer_seed(experiment.plant.setup.seed))
    for strategy, part in zip(strategies, attack.parts, strict=True):
        try:
            jams = (bool(strategy.jams(step, True)) for step in range(steps))
            picked = np.fromiter(jams, dtype=bool, count=steps)
        except Exception as error:
            raise InputError(f"the attack {part.kind} raised {describe(error)}") from error
        yield picked
