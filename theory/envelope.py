"""The most that a certificate lets the error bound reach, step by step, under given losses."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ..base.arrays import Flags, Matrix
from ..base.kernels import fastest, kernel
from .certificate import BOUND_LIMIT, Certificate, contraction_of

_SLACK = 1.001  # a run may exceed its envelope by this factor, for the rounding of both
_LEEWAY = 1e-6  # of x0_bound: far above any floor that design accepts
_STEPS_AT_ONCE = 2**14


class Terms(NamedTuple):
    """The constants of an envelope, for one longest burst."""

    omega_1: float
    omega_a: float
    added: float  # b, and the floor's level
    feedback: float
    memory: float


def terms_of(certificate: Certificate, longest_burst: int) -> Terms:
    """Return the terms for bursts up to this length. ``added`` is infinite if it is not covered."""
    omega_1 = float(certificate.omega_1)
    omega_a = float(certificate.omega_a)
    floor = certificate.floor_for(longest_burst)
    inflow = certificate.inflow_for(longest_burst)
    if floor is None or inflow is None:
        return Terms(omega_1, omega_a, added=math.inf, feedback=0.0, memory=0.0)
    added = float(inflow + floor.level)
    return Terms(omega_1, omega_a, added, float(floor.feedback), float(floor.memory))


@kernel
def walk(terms: Terms, place: Matrix, lost: Flags, limits: Matrix) -> None:
    """Fill in the envelope's ``limits``. ``place`` holds its bound and its X, and moves on."""
    bound = float(place[0])
    X = float(place[1])
    for step in range(len(lost)):
        limits[step] = bound
        if lost[step]:
            X = terms.memory * X
            rate = terms.omega_a
        else:
            X = terms.memory * X + bound
            rate = terms.omega_1
        bound = rate * bound + terms.added + terms.feedback * X
        if not bound <= BOUND_LIMIT:
            bound = math.inf
    place[0] = bound
    place[1] = X


class Envelope:
    """The certificate's formula, from step 0 on.

    Once it passes every limit it is infinite for good. That happens at once if the certificate does
    not cover a burst of that length.
    """

    def __init__(self, certificate: Certificate, x0_bound: float, longest_burst: int) -> None:
        self.terms = terms_of(certificate, longest_burst)
        self._place = np.array([certificate.gain * x0_bound, 0.0])
        self._highest = 0.0

    @property
    def peak(self) -> float | None:
        """Its highest value so far; None where the certificate promises nothing."""
        highest = max(self._highest, float(self._place[0]))
        return highest if highest < math.inf else None

    def over(self, lost: Flags) -> Matrix:
        """Return its values at the next steps. ``lost`` says which of them lose a sample."""
        limits = np.empty(len(lost))
        fastest(walk)(self.terms, self._place, np.array(lost, dtype=bool), limits)
        self._highest = float(limits.max(initial=self._highest))
        return limits


def peak_bound(
    certificate: Certificate, x0_bound: float, lost: Flags, longest_burst: int
) -> float | None:
    """Return the envelope's highest value; None where the certificate promises nothing."""
    envelope = Envelope(certificate, x0_bound, longest_burst)
    for first in range(0, len(lost), _STEPS_AT_ONCE):
        if envelope.peak is None:
            break
        envelope.over(lost[first : first + _STEPS_AT_ONCE])
    return envelope.peak


def settled_bound(certificate: Certificate, longest_burst: int, gain: float) -> float | None:
    """Return where the envelope ends up if Σₜ G(t, s) never exceeds ``gain``; None if unbounded."""
    terms = terms_of(certificate, longest_burst)
    rounding_gain = gain * terms.feedback / (1 - terms.memory)
    if not rounding_gain < 1:
        return None
    bound = gain * terms.added / (1 - rounding_gain)
    return bound if bound <= BOUND_LIMIT else None


def stays_within(
    certificate: Certificate,
    x0_bound: float,
    lost: Flags,
    longest_burst: int,
    bounds: Iterable[Matrix],
) -> bool:
    """Return whether a run's error bounds, in batches, kept to the envelope."""
    leeway = 0.0
    if not (certificate.floors and rounding_dies_out(certificate)):
        # Such an envelope has no floor, or one so high that any run would pass.
        floors = [structs.replace(floor, feedback=0.0) for floor in certificate.floors]
        certificate = structs.replace(certificate, floors=floors)
        leeway = _LEEWAY * x0_bound
    envelope = Envelope(certificate, x0_bound, longest_burst)
    first = 0
    for batch in bounds:
        limits = envelope.over(lost[first : first + len(batch)])
        first += len(batch)
        if not (batch <= _SLACK * limits + leeway).all():
            return False
    return True


def rounding_dies_out(certificate: Certificate) -> bool:
    """Return whether the envelope comes to rest with no loss, by the small-gain test.

    Where it fails, the bound on rounding is too coarse to show what design has only estimated.
    """
    contraction = contraction_of(certificate, 0)
    return contraction is not None and contraction.comes_to_rest()
