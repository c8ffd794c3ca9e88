"""Whether a run kept its certificate's assumptions.

It is judged from what was recorded, and what is unknown counts as not shown.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ...attacker.budget import Assessment, assess
from ...attacker.log import FORGED
from ...base.arrays import Flags, Matrix, count_of
from ...launch.spool import Header
from ...nodes import journal
from ...nodes.journal import Outcome
from ...theory.envelope import stays_within
from ...theory.keys import designed
from ...theory.registry import BUILT_IN, keys_for
from ..scenario.world import beyond_certificates, covers_mismatch, is_gaussian
from .counts import Counts

_HICCUP_SECONDS = 0.05  # a desktop system may keep any process waiting for this long


class Judgement(NamedTuple):
    losses: Assessment
    broken_assumptions: list[str]


def judge(header: Header, counts: Counts, outcome: Outcome, bounds: Iterable[Matrix]) -> Judgement:
    """``bounds`` are the run's error bounds, a batch of steps at a time."""
    certificate, x0_bound = header.certificate, designed(counts.plant.x0_bound)
    lost = journal.lost_steps(counts.flags)
    losses = assess(lost, certificate, x0_bound)
    broken = _broken_assumptions(header, counts, outcome, losses.longest_burst)
    burst = losses.longest_burst
    if certificate and not broken and not stays_within(certificate, x0_bound, lost, burst, bounds):
        broken = ["the error bound left the certified envelope"]
    if broken:
        return Judgement(losses.without_promises(), broken)
    if certificate and outcome.status == "diverged":
        reason = "the run diverged before the loop could make up for its losses"
        return Judgement(structs.replace(losses, ultimate_bound=None), [reason])
    return Judgement(losses, [])


def _broken_assumptions(header: Header, counts: Counts, outcome: Outcome, burst: int) -> list[str]:
    plant, certificate = counts.plant, header.certificate
    late = counts.count(journal.LATE_INPUT)
    saturated = counts.count(journal.SATURATED)
    diverted, forged = counts.count(journal.DIVERTED), count_of(_misled(counts))
    stalled = _longest_stall(header, counts)
    unseen = plant.model and outcome.unseen != 0
    uncovered = certificate and certificate.inflow_for(burst) is None
    findings = [
        (not counts.steps, "no step was recorded"),
        (counts.first_norm > designed(plant.x0_bound), "x0 was outside x0_bound"),
        (counts.overflows, f"the quantizer overflowed on {counts.overflows} samples"),
        (counts.violations, f"the error was outside its bound on {counts.violations} steps"),
        (late, f"the input came late on {late} steps, and the actuator fell back"),
        (diverted, f"the actuator ran out of planned inputs on {diverted} steps"),
        (forged, f"the decoder took {forged} forged indices for true ones"),
        (stalled, f"the plant's loop stalled, and began a step {stalled:.3g} s late"),
        (saturated, f"an input was at its limit on {saturated} steps"),
        (outcome.strayed, "the plant left its linear model by more than disturbance or noise"),
        (unseen, "the plant's state is unknown, so its linear model could not be checked"),
        (uncovered, f"a burst of {burst} losses is longer than it covers under noise"),
    ]
    return beyond_certificates(plant) + [text for happened, text in findings if happened]


def _misled(counts: Counts) -> Flags:
    return counts.flagged(journal.DELIVERED) & (counts.log & FORGED > 0)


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
    if plant.model and (outcome.strayed or outcome.unseen != 0):
        as_told = False
    if (
        not counts.has_bound
        or is_gaussian(plant)
        or not as_told
        or counts.first_norm > designed(plant.x0_bound)
    ):
        return 0
    surprising = journal.LATE_INPUT | (0 if "input_limit" in knows else journal.SATURATED)
    if scheme not in BUILT_IN:
        surprising |= journal.DIVERTED
    wrong_inputs = np.flatnonzero(counts.flagged(surprising))[:1] + 1
    ends = [counts.first_overflow, counts.first_violation, *wrong_inputs.tolist()]
    ends += np.flatnonzero(_misled(counts))[:1].tolist()
    return min((step for step in ends if step is not None), default=None)


def start_of_learning(header: Header, counts: Counts) -> int | None:
    """The step of the first overflow that reached a scheme which learns from them."""
    overflowed = counts.flagged(journal.DELIVERED) & counts.flagged(journal.UNMEASURED)
    learns = header.scenario["control"].get("adapt") and overflowed.any()
    return int(overflowed.argmax()) if learns else None
