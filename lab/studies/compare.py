"""One plant under several schemes and the same attack."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import structs

from ...attacker.kinds import built_in
from ...attacker.log import spans
from ...attacker.plan import Attack
from ...attacker.strategy import Part
from ...base.arrays import Flags
from ...base.errors import InputError, RunError, message_of
from ...base.remedies import Message
from ...theory.schemes.registry import find_scheme
from ..experiment.experiment import Experiment, prepare, read_own_code
from ..results.summary import Summary
from ..running.jammed_steps import steps_of_parts
from ..running.local import run_unrecorded
from ..running.one_loop.run import loop_for
from ..scenario.changes import parse_setting
from ..scenario.scenario import Scenario


def same_attack(
    scenario: Scenario, schemes: Sequence[str]
) -> tuple[dict[str, Experiment], dict[str, Message]]:
    """Each scheme runs for as many seconds, and is jammed at the same times, as the scenario.

    An attack that adapts to the traffic has the same budget against each. A scheme's name may be
    followed by keys of its own, as in "NAME levels=101 period=10".

    The second result says why each of the other schemes cannot be designed.
    """
    base = prepare(scenario)
    experiments = {}
    left_out = {}
    for scheme in schemes:
        if scheme == base.scheme_name:
            experiments[scheme] = base
            continue
        changed = _with_scheme(scenario, scheme)
        try:
            unattacked = prepare(changed.with_attack({}))
        except InputError as error:
            left_out[scheme] = message_of(error)
            continue
        attacked = _with_attack_of(base, changed, unattacked.step_seconds)
        experiments[scheme] = prepare(attacked, unattacked.design)
    if not experiments:
        name, why = next(iter(left_out.items()))
        raise InputError(why.at(f"no scheme can be designed; for the {name} scheme"))
    return experiments, left_out


def _with_scheme(scenario: Scenario, scheme: str) -> Scenario:
    """``scheme`` is a name, and any KEY=VALUE after it."""
    name, *settings = scheme.split() or [""]
    keys = {f"control.{key}": value for key, value in map(parse_setting, settings)}
    changed = scenario.set({"control.scheme": name} | keys)
    with read_own_code(changed).imported():
        find_scheme(name)  # a misspelt name is the user's mistake, and not the scheme's
    return changed


def _with_attack_of(base: Experiment, scenario: Scenario, step_seconds: float) -> Scenario:
    """The base's attack as it was planned, so that no budget is taken from another certificate."""
    attack = base.attack
    ratio = base.step_seconds / step_seconds  # the new steps in one of the base's
    if ratio != 1:
        parts = []
        jammed_steps = steps_of_parts(base)
        for part, jammed in zip(attack.parts, jammed_steps, strict=True):
            if Attack([part]).adaptive:
                parts.append(_with_budget_scaled(part, ratio))
            else:
                parts.append(_in_seconds(part, jammed, base.step_seconds))
        attack = structs.replace(attack, parts=parts)
    steps = max(1, round(base.timing.steps * ratio))
    return scenario.with_attack(attack.as_table()).set({"steps": steps})


def _in_seconds(part: Part, jammed: Flags, step_seconds: float) -> Part:
    """A part that jams the same intervals of time as these steps."""
    intervals = np.array(spans(jammed.astype(np.uint8), 1)) * step_seconds
    settings = {"intervals": intervals.tolist(), "unit": "seconds"}
    return structs.replace(part, kind="intervals", settings=settings)


def _with_budget_scaled(part: Part, ratio: float) -> Part:
    """Its budget counts steps, which are now of another length. A user's own part is left."""
    kind = built_in(part)
    if kind is None:
        return part
    keys = [key for key in ("kappa", *kind.times) if hasattr(kind, key)]
    scaled = {key: ratio * getattr(kind, key) for key in keys}
    return structs.replace(part, settings=part.settings | scaled)


def further_seeds(
    scenario: Scenario, schemes: Sequence[str], seeds: range
) -> Iterator[tuple[str, Summary]]:
    """Each scheme's summary for each seed, run in this process and not kept."""
    for seed in seeds:
        experiments, _ = same_attack(scenario.set({"seed": seed}), schemes)
        for name, experiment in experiments.items():
            # The first seed settles whether to compile, for all of them.
            steps = len(seeds) * experiment.timing.steps if seed == seeds[0] else 0
            loop = loop_for(experiment, steps)
            summary = loop.summary(experiment.plant.setup) if loop else None
            if summary is None:
                summary, _ = run_unrecorded(experiment)
            if summary.status == "failed":
                raise RunError(f"the {name} scheme, at seed {seed}: {summary.reason}")
            yield name, summary
