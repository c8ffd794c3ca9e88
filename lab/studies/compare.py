"""One plant under several schemes and the same attack."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import structs

from ...attacker.log import spans
from ...base.errors import InputError, RunError
from ...theory.registry import find_scheme
from ..compiled.run import CompiledRuns, mark_of, obstacle
from ..experiment import Experiment, prepare, read_own_code
from ..results.summary import Summary
from ..running import run_unrecorded
from ..scenario.scenario import Scenario
from ..schedules import steps_of_parts
from .preparation import STEPS_WORTH_COMPILING

DEFAULT_SCHEMES = ("standard", "deadbeat", "ellipsoid")


def same_attack(
    scenario: Scenario, schemes: Sequence[str]
) -> tuple[dict[str, Experiment], dict[str, str]]:
    """Each scheme runs for as many seconds, and is jammed at the same times, as the scenario.

    The second result says why each of the other schemes cannot be designed.
    """
    base = prepare(scenario)
    experiments, left_out = {}, {}
    for scheme in schemes:
        changed = scenario.set({"control.scheme": scheme})
        with read_own_code(changed).imported():
            find_scheme(scheme)  # a misspelt name is the user's mistake, and not the scheme's
        try:
            own = base if scheme == base.scheme_name else prepare(changed)
        except InputError as error:
            left_out[scheme] = str(error)
            continue
        if own.step_seconds != base.step_seconds:
            own = prepare(_rescaled(changed, base, own.step_seconds), own.design)
        experiments[scheme] = own
    if not experiments:
        raise InputError("; ".join(f"the {name} scheme: {why}" for name, why in left_out.items()))
    return experiments, left_out


def _rescaled(scenario: Scenario, base: Experiment, step_seconds: float) -> Scenario:
    steps = max(1, round(base.timing.steps * base.step_seconds / step_seconds))
    if base.attack.adaptive:  # it has no times of its own: it reacts to each scheme's traffic
        return scenario.set({"steps": steps})
    parts = []
    for part, jammed in zip(base.attack.parts, steps_of_parts(base), strict=True):
        seconds = (np.array(spans(jammed.astype(np.uint8), 1)) * base.step_seconds).tolist()
        timed = structs.replace(part, kind="intervals", settings={"intervals": seconds})
        parts.append(timed.as_table())
    return scenario.with_attack({"unit": "seconds", "parts": parts}).set({"steps": steps})


def further_seeds(
    scenario: Scenario, schemes: Sequence[str], seeds: range
) -> Iterator[tuple[str, Summary]]:
    """Each scheme's summary for each seed, run in this process and not kept."""
    for seed in seeds:
        experiments, _ = same_attack(scenario.set({"seed": seed}), schemes)
        for name, experiment in experiments.items():
            summary = _summary(experiment, len(seeds))
            if summary.status == "failed":
                raise RunError(f"the {name} scheme, at seed {seed}: {summary.reason}")
            yield name, summary


def _summary(experiment: Experiment, seeds: int) -> Summary:
    """A comparison has a loop for each scheme, so it must be long for compiling them to pay."""
    if obstacle(experiment) is None:
        least = STEPS_WORTH_COMPILING * (1 if mark_of(experiment).exists() else 15)
        if seeds * experiment.timing.steps >= least:
            summary = CompiledRuns(experiment).summary(experiment.plant.setup)
            if summary is not None:
                return summary
    return run_unrecorded(experiment)[0]
