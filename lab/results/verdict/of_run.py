"""The verdict on a finished run."""

from collections.abc import Iterable
from functools import partial
from typing import Final, NamedTuple

from msgspec import structs

from ....base.arrays import Flags, Matrix
from ....nodes import journal
from ....nodes.journal import Outcome
from ....theory.envelope import stays_within
from ..counts import Counts
from .assumptions import Incidents, burst_beyond
from .decision import Verdict, decide
from .losses import Assessment, assess
from .other_plants import doubts_from_steps
from .premises import Premises

_HICCUP_SECONDS: Final = 0.05  # a desktop system may keep any process waiting for this long


class Judgement(NamedTuple):
    losses: Assessment
    broken_assumptions: list[str]
    verdict: Verdict


def judge_run(
    premises: Premises, counts: Counts, outcome: Outcome, bounds: Iterable[Matrix]
) -> Judgement:
    """``bounds`` are the run's error bounds, a batch of steps at a time."""
    certificate = premises.certificate
    lost = journal.lost_steps(counts.flags)
    losses = assess(premises, lost)
    broken = _broken_assumptions(premises, counts, outcome, losses.longest_burst)
    if not broken:
        broken = _broken_promises(premises, counts, losses, lost, bounds)
    if broken:
        losses = losses.without_promises()
    elif certificate and outcome.status == "diverged":
        broken = ["the run diverged before the loop could make up for its losses"]
        losses = structs.replace(losses, ultimate_bound=None, ultimate_budget=None)
    doubts = partial(doubts_from_steps, counts.flags, counts.log)
    return Judgement(losses, broken, decide(premises, losses, broken, doubts))


def _broken_assumptions(
    premises: Premises, counts: Counts, outcome: Outcome, longest_burst: int
) -> list[str]:
    broken = list(premises.beyond_certificate)
    if counts.first_norm > premises.x0_bound:
        broken.append("x0 was outside x0_bound")
    incidents = Incidents.among(counts.flags, counts.log, counts.overflows, counts.violations)
    broken += incidents.in_words()
    stall = max(counts.lateness, default=0.0)
    if stall > _longest_harmless_stall(premises):
        broken.append(f"the plant's loop stalled, and began a step {stall:.3g} s late")
    broken += burst_beyond(premises.certificate, longest_burst)
    if not counts.steps:
        broken.append("no step was recorded")
    if outcome.model_violations:
        broken.append("the plant left its linear model by more than disturbance or noise")
    if premises.plant.model and outcome.unchecked_steps != 0:
        broken.append("the plant's state is unknown, so its linear model could not be checked")
    return broken


def _longest_harmless_stall(premises: Premises) -> float:
    """In seconds. Hardware moves on while its loop stands still, but a simulation waits."""
    if premises.plant.model:
        return premises.timing.period
    return max(premises.timing.period, _HICCUP_SECONDS)


def _broken_promises(
    premises: Premises, counts: Counts, losses: Assessment, lost: Flags, bounds: Iterable[Matrix]
) -> list[str]:
    """Check the run against the certificate's own bound, in case something unseen has broken it."""
    certificate = premises.certificate
    if certificate is None:
        return []
    if certificate.covers_uncertainty:
        peak = max(counts.error_peak, counts.quality.state_peak)
        if losses.peak_bound and peak > losses.peak_bound:
            return ["the state or its error passed the certified bound"]
    elif not stays_within(certificate, premises.x0_bound, lost, losses.longest_burst, bounds):
        return ["the error bound left the certified envelope"]
    return []
