"""Under which losses an envelope stays bounded, once rounding feeds back into it.

How it works. The envelope has two states: the bound E, and X, which stands for the size of the
estimate. Constants apart, a step is

    X⁺ = ρX + E,  E⁺ = ω₁E + f X⁺     with no loss
    X⁺ = ρX,      E⁺ = ω_a E + f X⁺   with a loss

Nothing in it is negative, so V = E + μX measures both states, for any weight μ > 0. Each method
bounds the growth of V for many weights at once, and keeps the best. The proofs, and the numbers of
the equations, are those of docs/theory/certificates.md.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from ..base.arrays import Flags, Matrix

_WEIGHTS_TRIED: Final = 400
_LEAST_WEIGHT: Final = 1e-18
# Added to the logarithm of each growth, for the rounding of this module's own arithmetic.
_DOUBT: Final = 1e-12
_TINY: Final = 1e-300  # keeps a logarithm finite, and only ever raises a bound


class Contraction(NamedTuple):
    """The part of an envelope that decides whether it stays bounded. Lengths are in steps."""

    omega_1: float
    omega_a: float
    feedback: float  # f
    memory: float  # ρ

    def comes_to_rest(self) -> bool:
        """Return whether the envelope settles with no loss. If not, no method proves anything."""
        return self.feedback < (1 - self.omega_1) * (1 - self.memory)

    def bears(self, burst: int, quiet: int) -> bool:
        """Return whether bursts up to this length may come for ever, ``quiet`` steps apart."""
        falls = self._decay() > 0
        if burst > 0:
            leak = self._leak(burst)
            # The logarithm is convex in the length of the burst, so its two ends decide.
            falls &= self._log_growth(1, quiet, leak) < 0
            falls &= self._log_growth(burst, quiet, leak) < 0
        return bool(falls.any())

    def share(self, longest_burst: int | None) -> float | None:
        """Return a long-run share of lost steps below which the envelope is bounded: equation 3.

        It holds in bursts up to ``longest_burst``, or of any length for None, however close
        together they come. It is 1 if every such pattern is borne, and None if none is.
        """
        decay = self._decay()
        falls = decay > 0
        if not falls.any():
            return None
        if longest_burst is not None and self.bears(longest_burst, 1):
            return 1.0
        leak = self._leak(longest_burst)
        # The most that one lost step adds to log V, in the shortest burst or in the longest.
        of_shortest = self._log_growth(1, 1, leak)
        if self.omega_a <= 1 and (falls & (of_shortest < 0)).any():
            return 1.0  # no longer burst grows more than the shortest
        cost = of_shortest + decay
        if longest_burst is None:
            cost = np.maximum(cost, math.log(self.omega_a))
        else:
            of_longest = self._log_growth(longest_burst, 1, leak) + decay
            cost = np.maximum(cost, of_longest / longest_burst)
        shares = decay[falls] / (decay[falls] + np.maximum(cost[falls], 0.0))
        return float(shares.max())

    def probability(self, steps_per_loss: int) -> float | None:
        """Return a probability of independent losses that bounds the mean square: equation 4.

        A lost sample lasts ``steps_per_loss`` steps, and a delivered one at least as many.
        """
        weights = self._weights()
        on_E, on_X = self._after_quiet(steps_per_loss)
        log_of_loss = steps_per_loss * math.log(self.omega_a)
        if log_of_loss > -math.log(_TINY) / 2:
            return None
        loss = math.exp(log_of_loss)
        loss_on_X = loss * self._leak(steps_per_loss) + weights * self.memory**steps_per_loss
        is_usable: Flags = (self._decay() > 0) & (on_X < weights) & (loss_on_X < weights)
        if not is_usable.any():
            return None
        if loss < 1:
            return 1.0
        delivery = float(on_E[is_usable].min())
        return (1 - _DOUBT) * (1 - delivery**2) / (loss**2 - delivery**2)

    def _weights(self) -> Matrix:
        """Return values of μ from the range in which a step with no loss can shrink V."""
        least = max(self.memory * self.feedback / (1 - self.memory), _LEAST_WEIGHT)
        most = max(1 - self.omega_1 - self.feedback, least)
        return np.array(np.geomspace(least, most, _WEIGHTS_TRIED + 2)[1:-1])

    def _after_quiet(self, steps: int) -> tuple[Matrix, Matrix]:
        """Return (a, b) for each weight, where V = aE + bX after these steps with no loss."""
        step = np.array(
            [
                [self.omega_1 + self.feedback, self.feedback * self.memory],
                [1.0, self.memory],
            ]
        )
        with np.errstate(all="ignore"):
            new_E, new_X = np.linalg.matrix_power(step, steps)
        weights = self._weights()
        return new_E[0] + weights * new_X[0], new_E[1] + weights * new_X[1]

    def _leak(self, burst: int | None) -> float:
        """Return h, for which k lost steps leave at most ω_a^k (E + hX), if k ≤ ``burst``."""
        if not self.feedback:
            return 0.0
        ratio = self.memory / self.omega_a
        tail = 0.0 if burst is None else ratio**burst
        return self.feedback * ratio * (1 - tail) / (1 - ratio)

    def _log_growth(self, burst: int, quiet: int, leak: float) -> Matrix:
        """Return log g for each weight: V grows by at most g over a burst and then quiet steps.

        This is equation 2. ``leak`` is the h of a burst that is at least as long.
        """
        on_E, on_X = self._after_quiet(quiet)
        weights = self._weights()
        by_E = np.log(on_E + _TINY) + burst * math.log(self.omega_a)
        leaked = by_E + math.log(leak + _TINY)
        remembered = np.log(on_X * self.memory**burst + _TINY)
        by_X = np.logaddexp(leaked, remembered) - np.log(weights)
        growth: Matrix = np.maximum(by_E, by_X) + _DOUBT
        return growth

    def _decay(self) -> Matrix:
        """Return c for each weight: a step with no loss lowers log V by at least this much."""
        return -self._log_growth(0, 1, 0.0)
