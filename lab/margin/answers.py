"""Joins the two sides of each question, and makes a scenario of each break."""

from typing import Final

from ...base.errors import RunError
from ...base.rounding import percent_up
from ...base.settings import Table
from ...protocol.messages import MAX_STEPS
from ...theory.margins.patterns import Break
from ..scenario.scenario import Scenario
from .findings import Findings, SafeFindings, Side
from .loop.corners import mismatch_settings
from .loop.subject import Subject
from .loop.trials import attack_table
from .question import Question
from .result import Margin

_BY_ROUNDING: Final = "in which the plant grows so far that rounding acts as a mismatch"


def margin_of(found: Findings, question: Question, seconds_per_loss: float) -> Margin:
    """Return what has been found, with no attacks' scenarios."""
    least_share = found.least_share()
    in_a_run = found.least_share_in_a_run()
    shortest = found.shortest_break(question.deliveries)
    duty = _answer(found.duty, _broken(found, least_share, least_share and least_share.duty))
    duty["longest_burst"] = found.duty.longest_burst
    duty["attack_share"] = in_a_run and in_a_run.duty
    probability = _answer(found.probability, found.breaking_probability)
    probability["longest_burst"] = found.probability.longest_burst
    deadline = _answer(found.deadline, found.breaking_deadline)
    deadline["shortest"] = found.shortest_deadline
    return Margin(
        burst=_answer(found.burst, _broken(found, shortest, shortest and shortest.burst)),
        duty=duty,
        probability=probability,
        deadline=deadline,
        window=_window(found, question),
        bears_everything=found.bears_everything,
        exact_model=True,
        mismatch_limit=found.mismatch_limit,
        notes=[],
        attacks={},
        broken=_frontier(found.breaks),
        safe=_safe(found.safe, seconds_per_loss) if found.safe else None,
        deliveries=question.deliveries,
        proved_in_bursts=sorted(found.shares_in_bursts),
    )


def require_consistent(found: Findings, question: Question) -> None:
    """Raise a RunError if any break lies within what was proved."""
    pairs: list[tuple[str, float | None, float | None]] = []
    shortest = found.shortest_break(question.deliveries)
    pairs.append(("burst", found.burst.value, shortest and shortest.burst))
    if found.probability.longest_burst is None:
        pairs.append(("probability", found.probability.value, found.breaking_probability.value))
    for longest, share in [(found.duty.longest_burst, found.duty.value), *found.shares_in_bursts]:
        covered = [each.duty for each in found.breaks if longest is None or each.burst <= longest]
        pairs.append(("share", share, min(covered, default=None)))
    if window := _window(found, question):
        pairs.append(("window", window["proved"], window["breaks"]))
    if found.safe:
        for kind, row in found.safe.rows.items():
            pairs.append((f"safe {kind}", row.proved.value, row.breaks.value))
    for name, proved, breaks in pairs:
        if proved is not None and breaks is not None and breaks <= proved:
            raise RunError(
                f"an attack with a {name} of {breaks:g} broke a loop that was proved to bear "
                f"{proved:g}. Trust neither, and please report this with the scenario"
            )


def diverging_attacks(found: Findings, question: Question, subject: Subject) -> dict[str, Scenario]:
    """Return a scenario for each question whose break a run can show."""
    breaks = {
        "burst": found.shortest_break(question.deliveries),
        "duty": found.least_share_in_a_run(),
        "window": found.fewest_in_window(question.window) if question.window else None,
    }
    scenario = subject.scenario
    if subject.is_linear:
        # A train needs the quiet before it to bring the state down, and only x₀ is in the proof.
        undisturbed = {"plant.x0": subject.generic_x0, "control.setpoints": None}
        scenario = scenario.set(
            undisturbed | ({"plant.randomness": "none"} if subject.model.noisy else {})
        )
    return {
        name: scenario.with_attack(subject.jammed.on(attack_table(each.pattern))).set(
            {"steps": min(each.steps, MAX_STEPS)} | mismatch_settings(each.mismatch)
        )
        for name, each in breaks.items()
        if each and each.steps
    }


def unsafe_attacks(found: SafeFindings, subject: Subject) -> dict[str, Scenario]:
    return {
        f"unsafe-{name}": subject.scenario.with_attack({}).set(row.settings)
        for name, row in found.rows.items()
        if row.settings
    }


def notes_on_breaks(found: Findings, question: Question) -> list[str]:
    notes = []
    least, in_a_run = found.least_share(), found.least_share_in_a_run()
    if least and in_a_run and percent_up(in_a_run.duty) != percent_up(least.duty):
        notes.append(
            "The least share that breaks the loop needs a transient beyond any run. The attack "
            f"that a run can show loses {percent_up(in_a_run.duty)}."
        )
    if least and least.by_rounding:
        notes.append(f"The share's break has a train of losses {_BY_ROUNDING}.")
    return notes


def _answer(proved: Side, breaks: Side) -> Table:
    methods = [side.method if side.value is not None else "nothing" for side in (proved, breaks)]
    method = f"proved by {methods[0]}; broken by {methods[1]}"
    return {"proved": proved.value, "breaks": breaks.value, "method": method}


def _broken(found: Findings, by: Break | None, measure: float | None) -> Side:
    if by and by.by_rounding:
        return Side(measure, f"{found.search}, {_BY_ROUNDING}")
    return Side(measure, found.search)


def _window(found: Findings, question: Question) -> Table | None:
    size = question.window
    if size is None:
        return None
    proved = found.window
    if proved.value is None:
        proved = found.implied_window(size, question.deliveries)
    fewest = found.fewest_in_window(size)
    breaks = _broken(found, fewest, fewest and fewest.pattern.most_lost_in(size))
    return _answer(proved, breaks) | {"size": size}


def _safe(found: SafeFindings, seconds_per_loss: float) -> Table:
    def in_seconds(side: Side) -> float | None:
        return None if side.value is None else float(f"{side.value * seconds_per_loss:.12g}")

    table: Table = {}
    for name, row in found.rows.items():
        table[name] = _answer(row.proved, row.breaks) | {
            "proved_seconds": in_seconds(row.proved),
            "breaks_seconds": in_seconds(row.breaks),
            "crossed": row.crossed,
        }
    return table | {"peaks": found.peaks}


def _frontier(breaks: list[Break]) -> list[tuple[int, float]]:
    """The burst and the share of each break that no other beats in both."""
    kept: list[tuple[int, float]] = []
    for burst, share in sorted((each.burst, each.duty) for each in breaks):
        if not kept or share < kept[-1][1]:
            kept.append((burst, share))
    return kept
