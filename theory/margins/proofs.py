"""The most jamming that a switched linear loop can be proved to bear."""

import math
from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from ...base.arrays import Matrix
from ..certificate import max_duty
from ..linear.decay import spectral_radius
from ..work import WorkLimit, largest_that
from . import gap_proofs, graphs
from .inequalities import Decrease
from .solver import lyapunov_basis, prove
from .switched import SwitchedLoop

# The solver's work grows with the sixth power of the size of z.
MOST_STATES: Final = 40
MOST_UNCERTAIN_STATES: Final = 20
_MOST_UNKNOWNS: Final = 3000  # entries of all the P together, in a proof that has many
_MOST_CLASSES: Final = 12
_LONGEST_GAP: Final = 3000


class Prover:
    """For a loop that is stable with no loss. ``Gamma`` is as in ``graphs.steps_of``."""

    def __init__(self, loop: SwitchedLoop, Gamma: Matrix | None) -> None:
        self._loop, self._is_exact = loop, Gamma is None
        self._steps, self._basis = graphs.steps_of(loop, Gamma), lyapunov_basis(loop.gap(0))

    def bears_every_burst(self, longest: int, effort: WorkLimit) -> bool:
        if not self._is_exact:
            claims = graphs.rates(self._steps, 1.0, 1.0)
            return self._holds(claims, effort)
        return gap_proofs.bears_every_burst(self._loop, effort)

    def burst(self, highest: int, effort: WorkLimit) -> int | None:
        if not self._is_exact:
            known = largest_that(
                lambda d: self._holds(
                    graphs.bursts_by_clock(self._steps, d * self._loop.steps_per_loss), effort
                ),
                -1,
                highest,
                effort,
            )
            return None if known < 0 else known
        return gap_proofs.proved_burst(self._loop, highest, effort)

    def duty(self, effort: WorkLimit) -> float | None:
        """For a few ω₁, the least ω_a by bisection; only where that would beat the best so far."""
        if self._is_exact:
            return gap_proofs.ShareProver(self._loop).share(None, effort)
        fastest = max(spectral_radius(self._loop.gap(0)), 1e-3) ** (1 / self._loop.period)
        growth, best = max(1.0, spectral_radius(self._loop.lost.F)), 0.0
        for share in (0.8, 0.95, 0.55, 0.3, 0.1):
            omega_1 = fastest**share
            # At these, the odds of the duty rise by 3 % from one to the next.
            logs = -math.log(omega_1) / np.geomspace(1e-3, 1e4, 540)
            choices = np.exp(logs[logs < 7]).tolist()
            choices = [a for a in choices if a > growth and max_duty(omega_1, a) > best]

            def holds(number: int, omega_1: float = omega_1, choices: Any = choices) -> bool:
                return self._keeps_to(omega_1, choices[number], effort)

            if choices and holds(0):
                number = largest_that(holds, 0, len(choices) - 1, effort)
                best = max_duty(omega_1, choices[number])
        return best or None

    def _keeps_to(self, omega_1: float, omega_a: float, effort: WorkLimit) -> bool:
        return self._holds(graphs.rates(self._steps, omega_1, omega_a), effort)

    def probability(self, highest: float, effort: WorkLimit) -> float | None:
        def holds(thousandths: int) -> bool:
            return self._holds(graphs.in_the_mean(self._steps, thousandths / 1000), effort)

        known = largest_that(holds, -1, int(1000 * highest), effort)
        return None if known < 0 else known / 1000

    def window(self, size: int, known: int, highest: int, effort: WorkLimit) -> int:
        """The most losses in any ``size`` samples, from ``known`` on."""
        most = _MOST_UNKNOWNS // self._basis.size
        while known < highest:
            claims = graphs.windows(self._steps, known + 1, size, most)
            if claims is None or not self._holds(claims, effort):
                break
            known += 1
        return known

    def _holds(self, claims: Sequence[Decrease], effort: WorkLimit) -> bool:
        is_small = len(self._basis) <= MOST_STATES
        return (
            is_small and not effort.is_reached() and prove(claims, self._basis, effort) is not None
        )
