"""What a run's record shows of its certificate's assumptions, and of its error bound."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ...attacker.budget import Assessment, assess
from ...base.arrays import Matrix
from ...launch.spool import Header
from ...nodes import journal
from ...nodes.journal import Outcome
from ...theory.envelope import stays_within
from ...theory.schemes.registry import BUILT_IN, keys_for
from ..scenario.deviations import covers_mismatch, is_gaussian
from .counts import Counts, believed_forgeries, incidents_in
from .verdict import Verdict, broken_assumptions, verdict_on

_HICCUP_SECONDS = 0.05  # a desktop system may keep any process waiting for this long


class Judgement(NamedTuple):
    losses: Assessment
    broken_assumptions: list[str]
    verdict: Verdict


def judge(header: Header, counts: Counts, outcome: Outcome, bounds: Iterable[Matrix]) -> Judgement:
    """``bounds`` are the run's error bounds, a batch of steps at a time."""
    certificate, x0_bound = header.certificate, counts.plant.largest_x0
    lost = journal.lost_steps(counts.flags)
    losses = assess(lost, certificate, x0_bound)
    broken = _broken_assumptions(header, counts, outcome, losses.longest_burst)
    burst = losses.longest_burst
    if certificate and not broken and certificate.covers_uncertainty:
        peak = max(counts.error_peak, counts.quality.measures()["state_peak"])
        if losses.peak_bound and peak > losses.peak_bound:
            broken = ["the state or its error passed the certified bound"]
    elif (
        certificate and not broken and not stays_within(certificate, x0_bound, lost, burst, bounds)
    ):
        broken = ["the error bound left the certified envelope"]
    if broken:
        losses = losses.without_promises()
    elif certificate and outcome.status == "diverged":
        broken = ["the run diverged before the loop could make up for its losses"]
        losses = structs.replace(losses, ultimate_bound=None, ultimate_budget=None)
    return Judgement(losses, broken, verdict_on(certificate, counts.plant, losses, broken))


def _broken_assumptions(header: Header, counts: Counts, outcome: Outcome, burst: int) -> list[str]:
    plant = counts.plant
    seen = incidents_in(counts.flags, counts.log)
    seen.overflows, seen.violations = counts.overflows, counts.violations
    seen.far_start = counts.first_norm > plant.largest_x0
    seen.stall = _longest_stall(header, counts)
    is_unchecked = plant.model and outcome.unchecked_steps != 0
    findings = [
        (not counts.steps, "no step was recorded"),
        (
            outcome.model_violations,
            "the plant left its linear model by more than disturbance or noise",
        ),
        (is_unchecked, "the plant's state is unknown, so its linear model could not be checked"),
    ]
    of_the_plant = [text for happened, text in findings if happened]
    return broken_assumptions(header.certificate, plant, burst, seen) + of_the_plant


def _longest_stall(header: Header, counts: Counts) -> float:
    """In seconds, if it matters. Hardware moves on while its loop stands; a simulation waits."""
    longest, period = max(counts.lateness, default=0.0), header.timing.period
    allowed = period if counts.plant.model else max(period, _HICCUP_SECONDS)
    return longest if longest > allowed else 0.0


def end_of_guarantee(header: Header, counts: Counts, outcome: Outcome) -> int | None:
    """The step from which ``error_bound`` is no guarantee; None if it is one throughout.

    That needs no certificate: only a plant, noise and inputs that are as the scheme was told.
    """
    plant, scheme = counts.plant, header.scenario["control"]["scheme"]
    knows = keys_for(scheme).knows if scheme in BUILT_IN else frozenset()
    as_told = not plant.mismatch or ("uncertainty" in knows and covers_mismatch(plant))
    if plant.model and (outcome.model_violations or outcome.unchecked_steps != 0):
        as_told = False
    if (
        not counts.has_bound
        or is_gaussian(plant)
        or not as_told
        or counts.first_norm > plant.largest_x0
    ):
        return 0
    surprising = 0 if "input_limit" in knows else journal.SATURATED
    if scheme not in BUILT_IN:
        surprising |= journal.DIVERTED
    wrong_inputs = np.flatnonzero(counts.flagged(surprising))[:1] + 1
    ends = [counts.first_overflow, counts.first_violation, *wrong_inputs.tolist()]
    ends += np.flatnonzero(believed_forgeries(counts.flags, counts.log))[:1].tolist()
    return min((step for step in ends if step is not None), default=None)


def start_of_learning(header: Header, counts: Counts) -> int | None:
    """The step of the first overflow that reached a scheme which learns from them."""
    overflowed = counts.flagged(journal.DELIVERED) & counts.flagged(journal.UNMEASURED)
    learns = header.scenario["control"].get("adapt") and overflowed.any()
    return int(overflowed.argmax()) if learns else None
