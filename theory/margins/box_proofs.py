"""The most jamming that a linear loop is proved to bear, step by step and for a box of plants."""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from ...base.arrays import Matrix
from ..linear.decay import spectral_radius
from ..work import WorkLimit, largest_that
from . import graphs
from .inequalities import Decrease
from .solver import lyapunov_basis, prove
from .switched import SwitchedLoop

MOST_STATES: Final = 20  # in z; the solver's work grows with the fourth power of their number
_MOST_UNKNOWNS: Final = 3000  # entries of all the P together, in a proof that has many
_SHARES_TRIED: Final = 64
_RATES_TRIED: Final = 32  # for ω₁, between 1 and the model's own rate
_EXPONENTS: Final = (0.95, 0.8, 0.55, 0.3)  # ω₁ is the best rate to one of these powers
_LARGEST_GROWTH: Final = 7  # of log ω_a


class BoxProver:
    """Proves the rows of a loop that is stable with no loss, for every plant in a box.

    ``Gamma`` bounds the error of each entry of [A B]. It is None for the exact model.
    """

    def __init__(self, loop: SwitchedLoop, Gamma: Matrix | None) -> None:
        self._loop = loop
        self._steps = graphs.steps_of(loop, Gamma)
        self._basis = lyapunov_basis(loop.gap(0))

    def bears_every_burst(self, limit: WorkLimit) -> bool:
        """Return whether the loop is proved stable under any losses."""
        return self._holds(graphs.rates(self._steps, 1.0, 1.0), limit)

    def burst(self, highest: int, limit: WorkLimit, deliveries: int = 1) -> int | None:
        """Return the longest burst up to ``highest`` that may come again and again, or None."""

        def holds(burst: int) -> bool:
            length = burst * self._loop.steps_per_loss
            return self._holds(graphs.bursts(self._steps, length, deliveries), limit)

        proved = largest_that(holds, -1, highest, limit)
        return None if proved < 0 else proved

    def share(self, broken: float, worst_burst: int, limit: WorkLimit) -> float | None:
        """Return a share of lost steps that is harmless in bursts of any length, or None.

        ``broken`` is a share that is not, and bursts of about ``worst_burst`` do the most harm.
        """
        fastest = self._fastest_decay(limit)
        span = max(1, 2 * worst_burst * self._loop.steps_per_loss)
        shares = (broken * np.geomspace(0.02, 1, _SHARES_TRIED)).tolist()
        best = -1  # the place of the highest share that is proved
        for exponent in _EXPONENTS:
            decay = exponent * fastest

            def holds(number: int, decay: float = decay) -> bool:
                growth = decay * (1 - shares[number]) / shares[number]
                if not (decay > 0 and 0 < growth < _LARGEST_GROWTH):
                    return False
                claims = graphs.rates(self._steps, math.exp(-decay), math.exp(growth), span)
                return self._holds(claims, limit)

            # Once a share is proved, a slower ω₁ is tried only for as long as it gains.
            if best < 0:
                best = largest_that(holds, best, len(shares) - 1, limit)
            elif best + 1 < len(shares) and holds(best + 1):
                best = largest_that(holds, best + 1, len(shares) - 1, limit)
            else:
                break
        return None if best < 0 else shares[best] * (1 - 1e-9)

    def probability(self, highest: float, limit: WorkLimit) -> float | None:
        """Return a probability of independent losses up to which the mean square is bounded."""

        def holds(thousandths: int) -> bool:
            return self._holds(graphs.in_the_mean(self._steps, thousandths / 1000), limit)

        proved = largest_that(holds, -1, int(1000 * highest), limit)
        return None if proved < 0 else proved / 1000

    def window(self, size: int, known: int, highest: int, limit: WorkLimit) -> int:
        """Return the most losses in any ``size`` samples that are harmless, from ``known`` on."""
        most_functions = _MOST_UNKNOWNS // self._basis.size
        while known < highest:
            claims = graphs.windows(self._steps, known + 1, size, most_functions)
            if claims is None or not self._holds(claims, limit):
                break
            known += 1
        return known

    def _fastest_decay(self, limit: WorkLimit) -> float:
        """Return −log ω₁ for about the least ω₁ that every plant keeps to with no loss."""
        of_model = -math.log(max(spectral_radius(self._loop.gap(0)), 1e-3)) / self._loop.period

        def holds(number: int) -> bool:
            rate = math.exp(-of_model * number / _RATES_TRIED)
            return self._holds(graphs.with_no_loss(self._steps, rate), limit)

        return of_model * largest_that(holds, 0, _RATES_TRIED - 1, limit) / _RATES_TRIED

    def _holds(self, claims: Sequence[Decrease], limit: WorkLimit) -> bool:
        return not limit.is_reached() and prove(claims, self._basis, limit) is not None
