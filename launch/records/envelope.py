"""Holds a run's error bound against the certificate's envelope, so that no run belies it unseen."""

import math
from collections.abc import Iterable
from typing import Final

from ...theory.certificates.certificate import Certificate

# The envelope falls to zero, and the bound only to its rounding floor, which lies far below this.
_FLOOR: Final = 1e-6
_SLACK: Final = 1.001


class Envelope:
    """gain·x0_bound·G(0, s) + b·Σₜ G(t, s). Since b depends on the longest burst, it comes last."""

    def __init__(self, certificate: Certificate, x0_bound: float) -> None:
        self._certificate, self._floor = certificate, _FLOOR * x0_bound
        self._start, self._weight = certificate.gain * x0_bound, 0.0
        self._needed = 0.0  # the least b that covers the steps so far

    def add(self, bounds: Iterable[float], lost: Iterable[bool]) -> None:
        rates = self._certificate.omega_1, self._certificate.omega_a
        start, weight = self._start, self._weight
        for bound, loss in zip(bounds, lost, strict=True):
            if (excess := bound / _SLACK - start - self._floor) > self._needed * weight:
                self._needed = excess / weight if weight else math.inf
            start, weight = start * rates[loss], weight * rates[loss] + 1
        self._start, self._weight = start, weight

    def held(self, longest_burst: int) -> bool:
        inflow = self._certificate.inflow_for(longest_burst)
        return inflow is None or self._needed <= inflow
