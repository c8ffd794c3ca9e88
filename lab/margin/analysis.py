"""Joins the two sides of a loop's margin."""

from collections.abc import Callable
from typing import Final

import numpy as np

from ...base.errors import InputError, RunError
from ...base.kernels import COMPILING, machine_code_pays, was_compiled
from ...base.settings import Table
from ...protocol.messages import MAX_STEPS
from ...theory.linear.decay import spectral_radius
from ...theory.margins.patterns import Break
from ...theory.work import WorkLimit
from ..experiment.experiment import Experiment, prepare
from ..running.one_loop.run import loop_name, why_not_compiled
from ..scenario.scenario import Scenario, with_tables
from .certified import analyse_by_runs, limit_under_mismatch
from .findings import Findings, Side
from .linear import analyse_linear, duty_limit, loop_maker
from .result import Margin
from .simulated import SimulatedSearch, attack_table

USUAL_SECONDS: Final = 55.0
MAX_WINDOW: Final = 1000
_LEFT_OUT: Final = {
    "Saturation is left out: with it, a long burst can lose an unstable plant sooner.": (
        "input_limit", "input_min", "input_max"
    ),
    "plant.mismatch is left out; state plant.uncertainty to cover it.": ("mismatch",),
    "plant.model is left out: the answers are for its linear model.": ("model", "options"),
}  # fmt: skip


def find_margin(
    scenario: Scenario, window: int | None, seconds: float | None, say: Callable[[str], None]
) -> tuple[Margin, list[str]]:
    """The margin, and the warnings on the scenario."""
    if window is not None and not (isinstance(window, int) and 1 <= window <= MAX_WINDOW):
        raise InputError(f"the window must be a whole number of samples from 1 to {MAX_WINDOW}")
    if seconds is not None and not seconds > 0:
        raise InputError("the seconds must be above 0")
    effort = WorkLimit(seconds=seconds or USUAL_SECONDS, say=say)
    say("designing")
    ideal, notes = _idealised(scenario)
    experiment = prepare(ideal)
    designed = with_tables(ideal, experiment.tables())
    model, close = experiment.plant.model, loop_maker(experiment)
    if close:
        effort = effort if seconds else WorkLimit(seconds=USUAL_SECONDS, say=say)
        found, loop = analyse_linear(experiment, close, window, effort), close(model)
        # The user's x₀ may leave the growing mode at rest, as in a symmetric plant.
        keys = experiment.plant.keys
        generic = keys.largest_x0 * np.cos(np.arange(len(keys.x0)))
        designed = designed.set({"plant.x0": generic})
        decay = spectral_radius(loop.gap(0)) ** (1 / loop.period)
        limit: float | None = duty_limit(spectral_radius(loop.lost.F), decay)
    else:
        with experiment.code.imported():
            search = _search_for(experiment, seconds, say)
            effort = effort if seconds else WorkLimit(seconds=USUAL_SECONDS, say=say)
            found = analyse_by_runs(designed, experiment, search, window, effort)
        limit = limit_under_mismatch(experiment, model)
    notes = [
        *_scope(experiment, found, limit),
        *notes,
        *(f"{n[0].upper()}{n[1:]}." for n in found.notes),
    ]
    if effort.ran_out_of_time:
        notes.append("Some work ran out of time; more seconds may bring the two sides closer.")
    margin = _joined(found, designed, window, model.uncertainty is None, limit, notes)
    # A scheme may take no notice of the uncertainty, but its margin does.
    return margin, [text for text in experiment.warnings() if "use plant.uncertainty" not in text]


def _idealised(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """With no attack, in lockstep, and on the linear plant; and a note on each thing left out."""
    plant, notes = scenario.tables.get("plant"), []
    changes: Table = {"network": None, "computed": None}
    for note, keys in _LEFT_OUT.items() if isinstance(plant, dict) else ():
        changes |= {f"plant.{key}": None for key in keys}
        notes += [note] if any(key in (plant or {}) for key in keys) else []
    ideal = scenario.with_attack({}).set(changes)
    # A certificate needs x₀ within its bound, and a mode that starts at 0 is not seen to diverge.
    start = prepare(ideal).plant.keys
    if not all(start.x0) or max(map(abs, start.x0)) > start.largest_x0:
        ideal = ideal.set({"plant.x0": None, "plant.x0_bound": start.x0_bound})
    return ideal, notes


def _search_for(
    experiment: Experiment, seconds: float | None, say: Callable[[str], None]
) -> SimulatedSearch:
    compiles = why_not_compiled(experiment) is None and machine_code_pays(
        loop_name(experiment), seconds or USUAL_SECONDS
    )
    if compiles and not was_compiled(loop_name(experiment)):
        say(COMPILING)
    return SimulatedSearch(experiment, compiles)


def _scope(experiment: Experiment, found: Findings, limit: float | None) -> list[str]:
    notes = ["The loop bears everything: no losses make it diverge."] * found.bears_everything
    if experiment.plant.model.uncertainty is not None:
        return [*notes, "A proof is for every plant within plant.uncertainty, and a break for one."]
    notes.append("This is for the exact model; set plant.uncertainty to cover a wrong one.")
    if limit is not None and 0 < limit < 1:
        notes.append(
            f"With long bursts, even a tiny mismatch can limit the share to {100 * limit:.1f} %."
        )
    return notes


def _joined(
    found: Findings,
    designed: Scenario,
    window: int | None,
    is_exact: bool,
    limit: float | None,
    notes: list[str],
) -> Margin:
    measures: dict[str, tuple[Side, Callable[[Break], float]]] = {
        "burst": (found.burst, lambda each: each.burst),
        "duty": (found.duty, lambda each: each.duty),
    }
    if window:
        proved = found.implied_window(window) if found.window.value is None else found.window
        measures["window"] = proved, lambda each: each.pattern.most_lost_in(window)
    answers = {"probability": _answer(found.probability, found.breaking_probability)}
    attacks = {}
    if (critical := found.breaking_probability.value) is not None:
        _require_consistent("probability", found.probability.value, critical)
    for name, (proved, measure) in measures.items():
        best = min(found.breaks, key=lambda each: (measure(each), each.steps), default=None)
        answers[name] = _answer(proved, Side(measure(best), found.search) if best else Side())
        if best:
            attacks[name] = _scenario_of(best, designed)
            _require_consistent(name, proved.value, measure(best))
    return Margin(
        burst=answers["burst"],
        duty=answers["duty"],
        probability=answers["probability"],
        deadline=_answer(found.deadline, found.breaking_deadline),
        window=answers["window"] | {"size": window} if window else None,
        bears_everything=found.bears_everything,
        exact_model=is_exact,
        mismatch_limit=limit,
        notes=notes,
        attacks=attacks,
        broken=_frontier(found.breaks),
    )


def _frontier(breaks: list[Break]) -> list[tuple[int, float]]:
    """The burst and the duty of each break that no other beats in both."""
    kept: list[tuple[int, float]] = []
    for burst, duty in sorted((each.burst, each.duty) for each in breaks):
        if not kept or duty < kept[-1][1]:
            kept.append((burst, duty))
    return kept


def _answer(proved: Side, breaks: Side) -> Table:
    how = [side.method if side.value is not None else "nothing" for side in (proved, breaks)]
    method = f"proved by {how[0]}; broken by {how[1]}"
    return {"proved": proved.value, "breaks": breaks.value, "method": method}


def _require_consistent(name: str, proved: float | None, breaks: float) -> None:
    if proved is not None and breaks <= proved:
        raise RunError(
            f"an attack with a {name} of {breaks:g} broke a loop that was proved safe up to "
            f"{proved:g}. Trust neither, and please report this with the scenario"
        )


def _scenario_of(found: Break, designed: Scenario) -> Scenario:
    settings: Table = {"steps": min(found.steps, MAX_STEPS)}
    if found.mismatch is not None:
        n = len(found.mismatch)
        settings["plant.mismatch"] = {"A": found.mismatch[:, :n], "B": found.mismatch[:, n:]}
    return designed.with_attack(attack_table(found.pattern)).set(settings)
