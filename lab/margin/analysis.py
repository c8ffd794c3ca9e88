"""Finds a loop's margin: the rows on stability, and then the safe ones."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Final, NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.rounding import percent_down
from ...theory.margins.words import LONGEST_BURST
from ...theory.work import WorkLimit
from ..scenario.plant import PlantDescription, describe_plant
from ..scenario.scenario import Scenario, tables_of
from . import answers, table
from .findings import Findings
from .loop.subject import Subject, notes_on_left_out
from .question import Question
from .result import Margin
from .safe.rows import SafeRows
from .stability.certified import add_rows_by_runs
from .stability.limits import probability_limit
from .stability.linear import LinearRows

# A margin takes notice of these keys, though the scheme or its certificate may not.
_COVERED_WARNINGS: Final = ("use plant.uncertainty",)
_NEARLY_ALL: Final = 0.999  # a share so high that a limit there is not worth a note


class Watcher(NamedTuple):
    """Callbacks for someone who waits."""

    say: Callable[[str], None] = lambda doing: None
    show: Callable[[Margin, str | None], None] = lambda so_far, loss_mode: None

    def for_loss_mode(self, mode: str) -> "Watcher":
        """Return one that names this ``control.on_loss``, as one of several."""
        return Watcher(
            say=lambda doing: self.say(f"{mode}: {doing}"),
            show=lambda so_far, _: self.show(so_far, mode),
        )


def find_margin(
    scenario: Scenario, question: Question, watcher: Watcher
) -> tuple[Margin, list[str]]:
    """Return the margin, and the warnings on the scenario."""
    # A search passes through bursts whose maps overflow. A value that is not finite proves nothing.
    with np.errstate(all="ignore"):
        return _find_margin(scenario, question, watcher)


def _find_margin(
    scenario: Scenario, question: Question, watcher: Watcher
) -> tuple[Margin, list[str]]:
    limit = WorkLimit(seconds=question.seconds or math.inf, say=watcher.say)
    seconds_per_loss = 0.0  # until the loop is designed

    def show(so_far: Findings) -> None:
        watcher.show(answers.margin_of(so_far, question, seconds_per_loss), None)

    found = Findings(on_change=show)
    _announce_what_the_plant_allows(scenario, found)

    watcher.say("designing")
    subject = Subject.of(scenario)
    for_stability = subject.for_stability(scenario)
    seconds_per_loss = subject.steps_per_loss * subject.experiment.step_seconds
    # That first figure took no deadline into account, so the rows work it out again.
    found.breaking_probability = found.breaking_probability._replace(value=None)
    if for_stability.is_linear:
        corners = LinearRows(for_stability, question, found, limit).run()
    else:
        corners = add_rows_by_runs(for_stability, question, found, limit)
    attacks = answers.diverging_attacks(found, question, for_stability)
    if subject.experiment.safe:
        given_keys = _plant_of(scenario).keys
        SafeRows(subject, given_keys, corners, question.deliveries, found, limit).run()
    if found.safe:
        attacks |= answers.unsafe_attacks(found.safe, subject)
    answers.require_consistent(found, question)

    notes = [
        *_notes_on_scope(subject, found),
        *answers.notes_on_breaks(found, question),
        *notes_on_left_out(scenario),
        *dict.fromkeys(found.notes),
    ]
    so_far = answers.margin_of(found, question, seconds_per_loss)
    if table.has_open_row(so_far.as_dict()):
        notes.append("A dash means that nothing was shown on that side. It does not mean 0.")
    if limit.ran_out_of_time:
        notes.append(
            "Some work ran out of time, at the cap on the seconds. So another machine may give "
            "other figures, and with no cap the two sides may come closer."
        )
    margin = replace(
        so_far,
        exact_model=subject.model.uncertainty is None,
        channel=subject.jammed.direction,
        reached_seconds=limit.ran_out_of_time,
        notes=notes,
        attacks=attacks,
    )
    warnings = [text for text in for_stability.experiment.warnings() if not _is_covered(text)]
    return margin, warnings


def _is_covered(warning: str) -> bool:
    return any(part in warning for part in _COVERED_WARNINGS)


def _plant_of(scenario: Scenario) -> PlantDescription:
    """Return the plant with the user's schedules, but not their class, which may be hardware."""
    plain = scenario.set({"plant.model": None, "plant.options": None})
    return describe_plant(tables_of(plain)["plant"], seed=0)


def _announce_what_the_plant_allows(scenario: Scenario, found: Findings) -> None:
    """Show the one figure that needs no design, since a design can take a while."""
    with suppress(InputError, KeyError):  # the design reports it, with the file's name
        found.breaking_probability = probability_limit(_plant_of(scenario).model, 1)
        found.announce()


def _notes_on_scope(subject: Subject, found: Findings) -> list[str]:
    notes = [subject.jammed.in_words(subject.experiment.timing)]
    if found.bears_everything and subject.experiment.safe:
        notes.append("No losses make the loop diverge.")
    elif found.bears_everything:
        notes.append("The loop bears everything: no losses make it diverge.")
    if found.burst.value == LONGEST_BURST:
        notes.append(f"No burst of over {LONGEST_BURST} samples was tried.")
    if not subject.experiment.safe:
        notes.append(
            "Stable is not safe. To ask when a limit is crossed, add a table [safe], such as "
            "y1 = 0.8."
        )
    if subject.model.uncertainty is not None:
        return [*notes, "A proof is for every plant within plant.uncertainty, and a break for one."]
    notes.append("This is for the exact model; set plant.uncertainty to cover a wrong one.")

    return notes + _notes_on_mismatch(found)


def _notes_on_mismatch(found: Findings) -> list[str]:
    """Return a note if a wrong model would bear less than the least share that was broken."""
    # Only a scheme that trusts its model can seem to bear more than a wrong model allows.
    if found.mismatch_limit is None or not found.trusts_model or found.bears_everything:
        return []
    least = found.least_share()
    broken_share = least.duty if least else 1.0
    if not 0 < found.mismatch_limit < min(_NEARLY_ALL, broken_share):
        return []
    share = percent_down(found.mismatch_limit, 1)
    return [f"With long bursts, even a tiny mismatch can limit the share to {share}."]
