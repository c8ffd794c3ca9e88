"""The one definition of "certified". Runs, checks, comparisons, sweeps and the live page use it.

Some steps are certified if the design has a certificate, all its assumptions are confirmed for
those steps, and their losses are within it. An assumption that cannot be confirmed counts as
broken. A verdict says nothing of later steps.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...attacker.budget import Assessment, may_diverge
from ...theory.certificate import Certificate
from ..scenario.deviations import beyond_certificates, stated_errors
from ..scenario.keys import PlantKeys


class Incidents(Struct):
    """What a certificate assumes will never happen, and how often it did."""

    far_start: bool = False  # whether x0 was outside its bound
    overflows: int = 0
    violations: int = 0  # of the error bound
    late: int = 0  # steps at which the actuator fell back, though its inputs were not jammed
    diverted: int = 0  # steps at which it applied another input than was planned
    forged: int = 0  # indices that the decoder believed
    saturated: int = 0
    stall: float = 0.0  # the longest, in seconds


class Verdict(NamedTuple):
    certified: bool
    text: str


def broken_assumptions(
    certificate: Certificate | None, plant: PlantKeys, longest_burst: int, seen: Incidents
) -> list[str]:
    uncovered = certificate and certificate.inflow_for(longest_burst) is None
    under_noise = "" if certificate and certificate.covers_uncertainty else " under noise"
    findings = [
        (seen.far_start, "x0 was outside x0_bound"),
        (seen.overflows, f"the quantizer overflowed on {seen.overflows} samples"),
        (seen.violations, f"the error was outside its bound on {seen.violations} steps"),
        (seen.late, f"the input came late on {seen.late} steps, and the actuator fell back"),
        (seen.diverted, f"the actuator ran out of planned inputs on {seen.diverted} steps"),
        (seen.forged, f"the decoder took {seen.forged} forged indices for true ones"),
        (seen.stall, f"the plant's loop stalled, and began a step {seen.stall:.3g} s late"),
        (seen.saturated, f"an input was at its limit on {seen.saturated} steps"),
        (uncovered, f"a burst of {longest_burst} losses is longer than it covers{under_noise}"),
    ]
    return beyond_certificates(plant, certificate) + [
        text for happened, text in findings if happened
    ]


def verdict_on(
    certificate: Certificate | None, plant: PlantKeys, losses: Assessment, broken: list[str]
) -> Verdict:
    """``broken`` lists the assumptions that failed, or that could not be confirmed."""
    reasons = "".join(f"\n- {reason}" for reason in broken)
    if certificate is None:
        return Verdict(False, f"not certified: there is no certificate for this scenario{reasons}")
    if broken:
        return Verdict(False, f"not certified: an assumption is broken, or not confirmed{reasons}")
    if not losses.within_duty:
        too_many = "more steps lose a sample than the certificate allows"
        return Verdict(False, f"not certified to converge: {too_many}")
    if may_diverge(losses.peak_bound, plant.largest_x0):
        cause = "under these losses" if losses.count else "its bound is so coarse that"
        return Verdict(False, f"not certified: {cause} it cannot rule out divergence")
    claim = f"under the losses of these steps, ‖x − x̂‖ never exceeds {losses.peak_bound:.4g}"
    if certificate.covers_uncertainty:
        plants = " for every plant within plant.uncertainty" * _is_uncertain(plant)
        return Verdict(True, f"certified{plants}: {claim}, and nor does ‖x‖")
    if _is_uncertain(plant):
        return Verdict(True, f"certified for the model alone: {claim}\n- {_MODEL_ALONE}")
    return Verdict(True, f"certified: {claim}")


_MODEL_ALONE = "it says nothing of the other plants within plant.uncertainty"


def conditions_of(plant: PlantKeys, certificate: Certificate | None) -> list[str]:
    """What a certificate rests on, where the scenario gives cause to doubt it."""
    findings = [
        (
            _is_uncertain(plant) and not (certificate and certificate.covers_uncertainty),
            f"the plant is exactly its model; {_MODEL_ALONE}",
        ),
        (plant.model, "plant.model keeps to the linear model, within disturbance and noise"),
        (plant.has_limits, "no input reaches its limit"),
    ]
    return [text for is_so, text in findings if is_so]


def _is_uncertain(plant: PlantKeys) -> bool:
    return bool(stated_errors(plant.uncertainty, np.array(plant.A), np.array(plant.B)).any())
