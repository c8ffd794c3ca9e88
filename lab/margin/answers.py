"""Joins the two sides of each question, and makes a scenario of each break."""

from collections.abc import Callable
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
    shortest = found.shortest_break(question.deliveries)
    burst = _answer(found.burst, _breaking_side(found, shortest, lambda each: each.burst))

    least_share = found.least_share()
    in_a_run = found.least_share_in_a_run()
    duty = _answer(found.duty, _breaking_side(found, least_share, lambda each: each.duty))
    duty["longest_burst"] = found.duty.longest_burst
    duty["attack_share"] = in_a_run.duty if in_a_run else None

    probability = _answer(found.probability, found.breaking_probability)
    probability["longest_burst"] = found.probability.longest_burst

    deadline = _answer(found.deadline, found.breaking_deadline)
    deadline["shortest"] = found.shortest_deadline
    return Margin(
        burst=burst,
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
    pairs: list[tuple[str, float | None, float | None]] = []  # the name, proved, breaks
    shortest = found.shortest_break(question.deliveries)
    pairs.append(("burst", found.burst.value, shortest.burst if shortest else None))
    if found.probability.longest_burst is None:
        pairs.append(("probability", found.probability.value, found.breaking_probability.value))
    for longest, share in [(found.duty.longest_burst, found.duty.value), *found.shares_in_bursts]:
        covered = [each.duty for each in found.breaks if longest is None or each.burst <= longest]
        pairs.append(("share", share, min(covered, default=None)))
    window = _window(found, question)
    if window:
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
        undisturbed: Table = {"plant.x0": subject.generic_x0, "control.setpoints": None}
        if subject.model.noisy:
            undisturbed["plant.randomness"] = "none"
        scenario = scenario.set(undisturbed)

    attacks = {}
    for name, each in breaks.items():
        if each is None or not each.steps:
            continue
        attack = subject.jammed.on(attack_table(each.pattern))
        settings = {"steps": min(each.steps, MAX_STEPS)} | mismatch_settings(each.mismatch)
        attacks[name] = scenario.with_attack(attack).set(settings)
    return attacks


def unsafe_attacks(found: SafeFindings, subject: Subject) -> dict[str, Scenario]:
    """Return a scenario that crosses a limit, for each safe row that was broken."""
    return {
        f"unsafe-{name}": subject.scenario.with_attack({}).set(row.settings)
        for name, row in found.rows.items()
        if row.settings
    }


def notes_on_breaks(found: Findings, question: Question) -> list[str]:
    notes = []
    least = found.least_share()
    in_a_run = found.least_share_in_a_run()
    if least and in_a_run and percent_up(in_a_run.duty) != percent_up(least.duty):
        notes.append(
            f"The attack that loses {percent_up(least.duty)} peaks too high, or grows too slowly, "
            f"to simulate. One that a run does show loses {percent_up(in_a_run.duty)}."
        )
    if least and least.by_rounding:
        notes.append(f"The attack that breaks the share has losses {_BY_ROUNDING}.")
    return notes


def _answer(proved: Side, breaks: Side) -> Table:
    """Return one row as the JSON has it."""
    method = f"proved by {_method_of(proved)}; broken by {_method_of(breaks)}"
    return {"proved": proved.value, "breaks": breaks.value, "method": method}


def _method_of(side: Side) -> str:
    return "nothing" if side.value is None else side.method


def _breaking_side(found: Findings, by: Break | None, measure: Callable[[Break], float]) -> Side:
    """Return the side that this break shows, in the row's own measure."""
    if by is None:
        return Side()
    if by.by_rounding:
        return Side(measure(by), f"{found.search}, {_BY_ROUNDING}")
    return Side(measure(by), found.search)


def _window(found: Findings, question: Question) -> Table | None:
    size = question.window
    if size is None:
        return None
    proved = found.window
    if proved.value is None:
        proved = found.implied_window(size, question.deliveries)
    fewest = found.fewest_in_window(size)
    breaks = _breaking_side(found, fewest, lambda each: each.pattern.most_lost_in(size))
    return _answer(proved, breaks) | {"size": size}


def _safe(found: SafeFindings, seconds_per_loss: float) -> Table:
    def in_seconds(side: Side) -> float | None:
        if side.value is None:
            return None
        return float(f"{side.value * seconds_per_loss:.12g}")  # so that 3 × 0.1 is 0.3

    table: Table = {}
    for name, row in found.rows.items():
        table[name] = _answer(row.proved, row.breaks) | {
            "proved_seconds": in_seconds(row.proved),
            "breaks_seconds": in_seconds(row.breaks),
            "crossed": row.crossed,
        }
    return table | {"peaks": found.peaks}


def _frontier(breaks: list[Break]) -> list[tuple[int, float]]:
    """Return the burst and the share of each break that no other beats in both."""
    kept: list[tuple[int, float]] = []
    for burst, share in sorted((each.burst, each.duty) for each in breaks):
        if not kept or share < kept[-1][1]:
            kept.append((burst, share))
    return kept
