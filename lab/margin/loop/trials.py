"""Runs of the subject under attacks that a search proposes, with their work counted."""

from collections.abc import Callable
from dataclasses import replace
from typing import Final

import numpy as np
from msgspec import structs

from ....attacker.plan import Planner
from ....base.kernels import COMPILING, machine_code_pays, was_compiled
from ....base.settings import Table
from ....nodes.journal import Outcome
from ....nodes.plants.interface import PlantSetup
from ....protocol.messages import MAX_STEPS, Stop
from ....theory.margins.patterns import Pattern
from ....theory.schemes.kernel_scheme import KernelScheme
from ....theory.work import WorkLimit
from ...results.trace import Logged
from ...running.one_loop.run import OneLoop, loop_name, seconds_for
from .subject import Subject

_SECONDS_OF_A_SEARCH: Final = 100.0  # about, if it were interpreted
_WORK_FOR_A_STEP_OF_A_CLASS: Final = 1.5e-4
_WORK_FOR_A_BATCH: Final = 3e-4
_SPEED_OF_MACHINE_CODE: Final = 25.0


def attack_table(pattern: Pattern, once: bool = False) -> Table:
    """Return the ``[attack]`` table of this pattern, with no key that has its default."""
    if pattern.in_steps:
        burst, deliveries, _ = pattern.entries[0]
        return {"kind": "periodic", "period": burst + deliveries, "length": burst}
    bursts, pauses, repeats = (list(each) for each in zip(*pattern.entries, strict=True))
    table: Table = {"kind": "bursts", "bursts": bursts}
    table["deliveries"] = pauses if len(set(pauses)) > 1 else pauses[0]
    if max(repeats) > 1:
        table["repeat"] = repeats
    if pattern.start:
        table["start"] = pattern.start
    if once:
        table["once"] = True
    return table


class Trials:
    """Runs of one subject. ``many`` says that there will be enough to pay for machine code."""

    def __init__(self, subject: Subject, many: bool, limit: WorkLimit) -> None:
        experiment = subject.experiment
        self._subject = subject
        is_built_in = isinstance(experiment.scheme, KernelScheme)
        seconds = min(_SECONDS_OF_A_SEARCH, limit.seconds_left)
        compiles = many and is_built_in and machine_code_pays(loop_name(experiment), seconds)
        if compiles and not was_compiled(loop_name(experiment)):
            limit.say(COMPILING)
        endless = replace(experiment, timing=structs.replace(experiment.timing, steps=MAX_STEPS))
        self._loop = OneLoop(endless, compiles)
        self.lacks_machine_code = many and is_built_in and not self._loop.is_machine_code
        self._work_for_a_step = _work_for_a_step(subject, self._loop.is_machine_code)

    def run(
        self,
        setup: PlantSetup,
        attack: Table,
        has_seen_enough: Callable[[Logged], bool],
        limit: WorkLimit,
    ) -> Outcome | None:
        """Return how the run ended, or None if it failed. The callback gets each batch."""
        planner = Planner(self._subject.experiment.step_seconds, None, None)

        def take(logged: Logged) -> Stop | None:
            limit.spend(_WORK_FOR_A_BATCH + self._work_for_a_step * len(logged.step))
            return Stop("interrupted") if has_seen_enough(logged) or limit.is_reached() else None

        with np.errstate(all="ignore"):
            return self._loop.run(setup, take, planner.plan(self._subject.jammed.on(attack)))


def _work_for_a_step(subject: Subject, is_machine_code: bool) -> float:
    """Return an estimate, which is flat for a few states and then grows with their square."""
    if isinstance(subject.experiment.scheme, KernelScheme):
        work = seconds_for(subject.experiment, 1)
    else:
        work = _WORK_FOR_A_STEP_OF_A_CLASS
    states = subject.model.states
    if is_machine_code:
        return work / _SPEED_OF_MACHINE_CODE * max(1.0, states / 6) ** 2
    return work * max(1.0, states / 8) ** 2
