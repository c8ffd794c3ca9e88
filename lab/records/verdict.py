"""Whether a run kept its certificate's assumptions.

It is judged from what was recorded, and what is unknown counts as not shown.
"""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec import structs

from ...attacker.budget import Assessment, assess
from ...launch.spool import Header
from ...nodes import journal
from ...nodes.journal import Outcome
from ...theory.envelope import stays_within
from ...theory.keys import designed
from .counts import Counts, plant_keys


class Judgement(NamedTuple):
    losses: Assessment
    broken_assumptions: list[str]


def judge(header: Header, counts: Counts, outcome: Outcome, bounds: Iterable[float]) -> Judgement:
    """``bounds`` are the run's error bounds, step by step."""
    certificate, x0_bound = header.certificate, designed(plant_keys(header).x0_bound)
    # An overflow is unmeasured too, but it is no loss: it voids the certificate.
    lost = counts.flagged(journal.UNMEASURED) & ~counts.flagged(journal.DELIVERED)
    losses = assess(lost, certificate, x0_bound)
    broken = _broken_assumptions(header, counts, outcome, losses.longest_burst)
    if certificate and not broken:
        flags = map(bool, lost.data)
        if not stays_within(certificate, x0_bound, flags, losses.longest_burst, bounds):
            broken = ["the error bound left the certified envelope"]
    if broken:
        return Judgement(losses.without_promises(), broken)
    if certificate and outcome.status == "diverged":
        reason = "the run diverged before the loop could make up for its losses"
        return Judgement(structs.replace(losses, ultimate_bound=None), [reason])
    return Judgement(losses, [])


def _broken_assumptions(header: Header, counts: Counts, outcome: Outcome, burst: int) -> list[str]:
    plant, certificate = plant_keys(header), header.certificate
    late = int(counts.flagged(journal.LATE_INPUT).sum())
    unseen = plant.model and outcome.unseen != 0
    uncovered = certificate and certificate.inflow_for(burst) is None
    findings = [
        (not counts.steps, "no step was recorded"),
        (counts.first_norm > designed(plant.x0_bound), "x0 was outside x0_bound"),
        (counts.overflows, f"the quantizer overflowed on {counts.overflows} samples"),
        (counts.violations, f"the error was outside its bound on {counts.violations} steps"),
        (late, f"the input came late on {late} steps, and the previous one was held"),
        (outcome.strayed, "the plant left its linear model by more than disturbance or noise"),
        (unseen, "the plant's state is unknown, so its linear model could not be checked"),
        (uncovered, f"a burst of {burst} losses is longer than it covers under noise"),
    ]
    return [text for happened, text in findings if happened]
