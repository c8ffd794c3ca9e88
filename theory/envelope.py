"""The most that a certificate lets the error bound reach, step by step, under given losses."""

import math
from collections.abc import Iterable, Iterator
from itertools import repeat

from msgspec import structs

from .certificate import ANY_BURST, BOUND_LIMIT, Certificate, Floor

_NO_FLOOR = Floor(ANY_BURST, level=0.0, feedback=0.0, memory=0.0)
_SLACK = 1.001
_LEEWAY = 1e-6  # of x0_bound: far above any floor that design accepts


def envelope(
    certificate: Certificate, x0_bound: float, lost: Iterable[bool], longest_burst: int
) -> Iterator[float]:
    """The certificate's formula at steps 0, 1, …; ``lost`` says which steps lose a sample.

    Once it passes every limit it is infinite for good, and the iterator has no end. That happens
    at once if the certificate does not cover a burst of that length.
    """
    floor = next((f for f in certificate.floors if longest_burst <= f.longest_burst), _NO_FLOOR)
    inflow = certificate.inflow_for(longest_burst)
    added = math.inf if inflow is None else inflow + floor.level
    omega_1, omega_a, memory = certificate.omega_1, certificate.omega_a, floor.memory
    bound, remembered = certificate.gain * x0_bound, 0.0
    yield bound
    for loss in lost:
        remembered = memory * remembered + (0.0 if loss else bound)
        bound = (omega_a if loss else omega_1) * bound + added + floor.feedback * remembered
        if not bound <= BOUND_LIMIT:
            yield from repeat(math.inf)
        yield bound


def peak_bound(
    certificate: Certificate, x0_bound: float, lost: Iterable[bool], longest_burst: int
) -> float | None:
    """The envelope's highest value; None where the certificate promises nothing."""
    highest = 0.0
    for bound in envelope(certificate, x0_bound, lost, longest_burst):
        if bound == math.inf:
            return None
        highest = max(highest, bound)
    return highest


def stays_within(
    certificate: Certificate,
    x0_bound: float,
    lost: Iterable[bool],
    longest_burst: int,
    bounds: Iterable[float],
) -> bool:
    """Whether a run's error bounds kept to the envelope, so that no run belies it unseen."""
    leeway = 0.0
    if not (certificate.floors and rounding_dies_out(certificate)):
        # Such an envelope has no floor, or one so high that any run would pass.
        floors = [structs.replace(floor, feedback=0.0) for floor in certificate.floors]
        certificate, leeway = structs.replace(certificate, floors=floors), _LEEWAY * x0_bound
    limits = envelope(certificate, x0_bound, lost, longest_burst)
    return all(
        bound <= _SLACK * limit + leeway for bound, limit in zip(bounds, limits, strict=False)
    )


def rounding_dies_out(certificate: Certificate) -> bool:
    """Whether the envelope comes to rest with no loss: the small-gain test on its two states.

    Where it fails, the bound on rounding is too coarse to show what design has only estimated.
    """
    floor = certificate.floors[0] if certificate.floors else _NO_FLOOR
    return floor.feedback < (1 - certificate.omega_1) * (1 - floor.memory)
