"""What a certificate assumes, and what breaks those assumptions."""

from typing import Any, Self

import numpy as np
from msgspec import Struct, structs

from ....attacker.log import FORGED, Log
from ....base.arrays import count_of
from ....nodes.journal import DIVERTED, FELL_BACK, SATURATED
from ....theory.certificate import Certificate
from ...scenario.deviations import covers_mismatch, is_gaussian, stated_errors
from ...scenario.keys import PlantKeys
from ...scenario.schedules import schedules_beyond_bounds
from ..trace import believed_forgeries, came_late

SILENT_ON_OTHER_PLANTS = "it says nothing of the other plants within plant.uncertainty"

_SENTENCES = {
    "overflows": "the quantizer overflowed on {} samples",
    "violations": "the error was outside its bound on {} steps",
    "late": "the input came late on {} steps, and the actuator fell back",
    "diverted": "the actuator ran out of planned inputs on {} steps",
    "forged": "the decoder took {} forged indices for true ones",
    "saturated": "an input was at its limit on {} steps",
}


class Incidents(Struct):
    """What a certificate assumes will never happen, and how often it did."""

    overflows: int = 0
    violations: int = 0  # of the error bound
    late: int = 0  # steps at which the actuator fell back, though its inputs were not jammed
    diverted: int = 0  # steps at which it applied another input than was planned
    forged: int = 0  # indices that the decoder believed
    saturated: int = 0

    @classmethod
    def among(cls, flags: Any, attack: Log, overflows: int, violations: int) -> Self:
        """Count those that the journal's flags and the jammer's log show."""
        incidents = cls(overflows, violations, saturated=count_of(flags & SATURATED))
        if count_of(flags & FELL_BACK):
            incidents.late = count_of(came_late(flags, attack) & (flags & FELL_BACK > 0))
            incidents.diverted = count_of(flags & DIVERTED)
        if count_of(attack & FORGED > 0):
            incidents.forged = count_of(believed_forgeries(flags, attack))
        return incidents

    def plus(self, other: Self) -> Self:
        pairs = zip(structs.astuple(self), structs.astuple(other), strict=True)
        return type(self)(*map(sum, pairs))

    def in_words(self) -> list[str]:
        """A sentence for each kind that happened."""
        counts = structs.asdict(self)
        return [_SENTENCES[name].format(count) for name, count in counts.items() if count]


def beyond_certificates(plant: PlantKeys, certificate: Certificate | None) -> list[str]:
    """What the scenario says of its plant that this certificate does not cover."""
    found = []
    covers_uncertainty = certificate is not None and certificate.covers_uncertainty
    if plant.mismatch and not (covers_uncertainty and covers_mismatch(plant)):
        found.append(
            "the plant is not its model (plant.mismatch), and no certificate covers that but one "
            "for plant.uncertainty, within those bounds"
        )
    if is_gaussian(plant):
        found.append("Gaussian noise has no bound, and no certificate covers it")
    return found + schedules_beyond_bounds(plant)


def burst_beyond(certificate: Certificate | None, longest_burst: int) -> list[str]:
    """The sentence that this burst is too long for the certificate, or an empty list."""
    covered = certificate.longest_burst if certificate else None
    if covered is None or longest_burst <= covered:
        return []
    return [f"a burst of {longest_burst} losses is longer than it covers, which is {covered}"]


def conditions_of(plant: PlantKeys, certificate: Certificate | None) -> list[str]:
    """What a certificate rests on, where the scenario gives cause to doubt it."""
    conditions = []
    if is_uncertain(plant) and not (certificate and certificate.covers_uncertainty):
        conditions.append(f"the plant is exactly its model; {SILENT_ON_OTHER_PLANTS}")
    if plant.model:
        conditions.append("plant.model keeps to the linear model, within disturbance and noise")
    if plant.has_limits:
        conditions.append("no input reaches its limit")
    return conditions


def is_uncertain(plant: PlantKeys) -> bool:
    return bool(stated_errors(plant.uncertainty, np.array(plant.A), np.array(plant.B)).any())
