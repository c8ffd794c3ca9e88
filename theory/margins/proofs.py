"""The most jamming that a switched linear loop can be proved to bear."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, Final

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ...base.arrays import Matrix
from ..certificate import max_duty
from ..linear.decay import spectral_radius
from ..work import WorkLimit, largest_that
from . import graphs
from .gaps import Rounded, gaps_of_any_length, gaps_up_to
from .inequalities import Decrease, Witness, is_proof
from .solver import lyapunov_basis, prove
from .switched import SwitchedLoop

# The solver's work grows with the sixth power of the size of z.
MOST_STATES: Final = 40
MOST_UNCERTAIN_STATES: Final = 20
_MOST_UNKNOWNS: Final = 3000  # entries of all the P together, in a proof that has many
_MOST_CLASSES: Final = 12
_LONGEST_GAP: Final = 3000


def is_proved_stable(loop: SwitchedLoop) -> bool:
    """With no loss. The Lyapunov equation gives its P, so this needs no solver."""
    gaps = gaps_up_to(loop, 0)
    if spectral_radius(gaps.matrices[0]) >= 1:
        return False
    with warnings.catch_warnings(action="ignore"):
        P = solve_discrete_lyapunov(gaps.matrices[0].T, np.eye(len(gaps.matrices[0])))
    return is_proof(graphs.bursts_by_gaps(gaps, 0, 1), Witness(np.array([(P + P.T) / 2]), []))


class Prover:
    """For a loop that is stable with no loss. ``Gamma`` is as in ``graphs.steps_of``."""

    def __init__(self, loop: SwitchedLoop, Gamma: Matrix | None) -> None:
        self._loop, self._is_exact = loop, Gamma is None
        self._steps, self._basis = graphs.steps_of(loop, Gamma), lyapunov_basis(loop.gap(0))

    def bears_every_burst(self, longest: int, effort: WorkLimit) -> bool:
        if not self._is_exact:
            claims = graphs.rates(self._steps, 1.0, 1.0)
            return self._holds(claims, effort)
        stays = (np.eye(len(self._loop.G)) == self._loop.lost.F).all(axis=1)
        # A disturbance would make such a state of the plant drift without bound.
        gaps = None if self._loop.G[stays].any() else gaps_of_any_length(self._loop)
        return gaps is not None and any(
            self._holds_over(gaps, len(gaps.matrices) - 1, classes, effort) for classes in (1, 4)
        )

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
        gaps, known = gaps_up_to(self._loop, highest), -1
        highest, size = len(gaps.matrices) - 1, gaps.matrices[0].size
        for classes in (1, min(_MOST_CLASSES, _MOST_UNKNOWNS // size)):

            def holds(burst: int, classes: int = classes) -> bool:
                return self._holds_over(gaps, burst, classes, effort)

            if known == highest or not classes:
                break
            # The two sides often meet, so the highest comes first.
            known = highest if holds(highest) else largest_that(holds, known, highest - 1, effort)
        return None if known < 0 else known

    def duty(self, effort: WorkLimit) -> float | None:
        """For a few ω₁, the least ω_a by bisection; only where that would beat the best so far."""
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
        """Gap by gap if the model is exact and long gaps soon fade; otherwise step by step."""
        if effort.is_reached():
            return False
        gaps = (
            gaps_of_any_length(self._loop.discounted(omega_1, omega_a)) if self._is_exact else None
        )
        if gaps is None:
            return self._holds(graphs.rates(self._steps, omega_1, omega_a), effort)
        return self._holds_over(gaps, len(gaps.matrices) - 1, 1, effort)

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

    def _holds_over(self, gaps: Rounded, burst: int, classes: int, effort: WorkLimit) -> bool:
        claims = graphs.bursts_by_gaps(gaps, burst, classes)
        return (
            not effort.is_reached()
            and prove(claims, lyapunov_basis(gaps.matrices[0]), effort) is not None
        )
