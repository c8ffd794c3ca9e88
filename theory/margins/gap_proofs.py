"""The most jamming that a linear loop on its exact model is proved to bear, gap by gap."""

import math
import warnings
from typing import Final

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ...base.arrays import Integers, Matrix
from ..certificate import max_duty
from ..linear.decay import spectral_radius
from ..work import WorkLimit, largest_that
from .conic import work_to_solve
from .descent import Descent, Family
from .gaps import Rounded, gaps_of_any_length, gaps_up_to, most_steps_in_burst, powers_of
from .inequalities import Decrease, Witness, is_proof
from .switched import SwitchedLoop

_CLASSES: Final = (1, 2, 4, 8, 12)
_LEAST_ROUNDS: Final = 8  # that the limit must allow, for a number of classes to be tried
# ω₁ is the quiet loop's own rate to one of these powers. The best is nearly always near 1.
_EXPONENTS: Final = (0.99, 0.998, 0.95, 0.85, 0.7, 0.5, 0.3)
_NEAR_ENOUGH: Final = 0.988  # of the share that breaks the loop


def lyapunov_matrix(gap: Rounded) -> Matrix | None:
    """Return a P that the checker confirms to fall over this one gap; None if there is none."""
    F = gap.matrices[0]
    if not (np.isfinite(F).all() and spectral_radius(F) < 1):
        return None
    with warnings.catch_warnings(action="ignore"):
        P = np.array(solve_discrete_lyapunov(F.T, np.eye(len(F))), dtype=float)
    P = (P + P.T) / 2
    claim = Decrease({0: 1}, {0: 1}, F, error=gap.errors)
    return P if is_proof([claim], Witness(P[None], [])) else None


def is_proved_stable(loop: SwitchedLoop) -> bool:
    """Return whether the loop is proved stable with no loss."""
    return lyapunov_matrix(gaps_up_to(loop, 0)) is not None


def proved_burst(
    loop: SwitchedLoop, highest: int, limit: WorkLimit, deliveries: int = 1, known: int = 0
) -> int | None:
    """Return the longest burst up to ``highest`` that is proved harmless again and again.

    At least ``deliveries`` lie between two bursts. A burst of ``known`` needs no proof. The result
    is None if the loop is not even proved stable with no loss.
    """
    if not is_proved_stable(loop):
        return None
    gaps = _after_deliveries(gaps_up_to(loop, highest), deliveries)
    highest = gaps.length - 1
    start: Matrix | None = None
    for count in _class_counts(gaps, limit):

        def holds(burst: int, count: int = count) -> bool:
            nonlocal start
            descent = _stability_over(loop, gaps.at(slice(burst + 1)), count, start, limit)
            if descent and count == 1:
                start = descent.factors
            return descent is not None

        if known >= highest:
            break
        # The two sides often meet, so the highest comes first.
        known = highest if holds(highest) else largest_that(holds, known, highest - 1, limit)
    return known


def bears_every_burst(loop: SwitchedLoop, limit: WorkLimit, deliveries: int = 1) -> bool:
    """Return whether the loop is proved stable under bursts of any length."""
    stays = (np.eye(loop.size) == loop.fallback.F).all(axis=1)
    if loop.G[stays].any():  # a disturbance would make such a state drift without bound
        return False
    gaps = gaps_of_any_length(loop)
    if gaps is None or not is_proved_stable(loop):
        return False
    gaps = _after_deliveries(gaps, deliveries)
    counts = _class_counts(gaps, limit)[:3]
    return any(_stability_over(loop, gaps, count, None, limit) for count in counts)


class ShareProver:
    """Proves shares of lost steps, for a loop that is stable with no loss.

    A share follows from two rates: V falls by ω₁ for each step with no loss, and grows by at most
    ω_a for each step with one. That is asked only of whole gaps.
    """

    def __init__(self, loop: SwitchedLoop) -> None:
        self._loop = loop
        self._quiet_rate = max(spectral_radius(loop.gap(0)), 1e-3) ** (1 / loop.period)
        self._factors: dict[int, Matrix] = {}  # the best so far, by the number of classes

    def share(self, broken: float | None, limit: WorkLimit) -> float | None:
        """Return a share that is harmless in bursts of any length. ``broken`` is one that is not."""
        return self._best(None, broken or 1.0, _CLASSES, limit)

    def share_in_bursts(self, longest: int, broken: float, limit: WorkLimit) -> float | None:
        """As ``share``, for bursts of at most ``longest``, and with less effort."""
        return self._best(longest, broken, _CLASSES[1:2], limit)

    def _best(
        self, longest: int | None, broken: float, counts: tuple[int, ...], limit: WorkLimit
    ) -> float | None:
        """Climb over the exponents with the first number of classes, and then add classes."""
        affordable = _class_counts(gaps_up_to(self._loop, 0), limit)
        counts = tuple(count for count in counts if count in affordable) or (1,)
        shares: dict[float, float] = {}

        def best() -> float:
            return max(shares.values(), default=0.0)

        def is_worth_trying(exponent: float) -> bool:
            """ω₁ to this power cannot give more than this, by the bound for a train."""
            is_open = best() < _NEAR_ENOUGH * broken
            return is_open and exponent > best() * (1 - broken) and not limit.is_reached()

        def attempt(exponent: float, count: int) -> None:
            if not shares or is_worth_trying(exponent):
                found = self._share_at(exponent, count, longest, broken, limit)
                shares[exponent] = max(found, shares.get(exponent, 0.0))

        first = counts[min(1, len(counts) - 1)]
        for exponent in _EXPONENTS:
            attempt(exponent, first)
            if exponent < _EXPONENTS[0] and shares.get(exponent, 0.0) < best():
                break
        for count in (count for count in counts if count > first):
            before = best()
            attempt(max(shares, key=lambda exponent: shares[exponent]), count)
            if best() < 1.002 * before:
                break
        return best() or None

    def _share_at(
        self, exponent: float, count: int, longest: int | None, broken: float, limit: WorkLimit
    ) -> float:
        """Return the share that is proved with about this ω₁ and this many classes, or 0."""
        loop = self._loop
        decay = -exponent * math.log(self._quiet_rate)
        growth = decay * (1 - broken) / broken  # no lower rate can be proved
        if longest is None:
            own_growth = math.log(max(spectral_radius(loop.fallback.F), 1.0))
            growth = max(growth, own_growth + 20 / most_steps_in_burst(loop), 1.002 * own_growth)
        discounted = loop.discounted(math.exp(-decay), math.exp(min(growth, 300)))
        gaps = (
            gaps_of_any_length(discounted) if longest is None else gaps_up_to(discounted, longest)
        )
        if gaps is None or (longest is not None and gaps.length <= longest):
            return 0.0
        limit.spend(gaps.length * loop.steps_per_loss * (1e-5 + 2e-10 * loop.size**3))

        # An excess raises ω_a, and ω₁ a very little, so that a gap with no loss has a weight too.
        quiet_weight = 0.002 * decay / (decay + growth)
        bursts = np.arange(gaps.length)
        weights = bursts * loop.steps_per_loss + quiet_weight * loop.period
        family = Family(gaps, weights, _classes_by_size(gaps, count))
        count = int(family.classes[-1]) + 1
        descent = Descent(family, limit, self._start_for(count))
        precision = 5e-4 * (decay + growth)
        descent.lower(precision, precision)
        excess = descent.proved_excess(precision / 10)
        if excess is None or decay <= quiet_weight * excess:
            return 0.0
        self._factors[count] = descent.factors
        excess = max(excess, 0.0)  # the last gap stands for the longer ones only at this rate
        return max_duty(
            math.exp(quiet_weight * excess - decay), math.exp(min(growth + excess, 700))
        )

    def _start_for(self, count: int) -> Matrix | None:
        """The functions of an earlier proof, spread over this many classes."""
        if not self._factors:
            return None
        factors = self._factors[min(self._factors, key=lambda known: abs(known - count))]
        places = np.minimum(np.arange(count), len(factors) - 1)
        return np.array(factors[places])


def _stability_over(
    loop: SwitchedLoop, gaps: Rounded, count: int, start: Matrix | None, limit: WorkLimit
) -> Descent | None:
    """Return functions that the checker confirms to fall over each of these gaps, or None."""
    bursts = np.arange(gaps.length)
    steps = (loop.period + bursts * loop.steps_per_loss).astype(float)
    decay = -math.log(max(spectral_radius(gaps.matrices[0]), 1e-3)) / loop.period
    descent = Descent(Family(gaps, steps, _even_classes(gaps.length, count)), limit, start)
    goal = -1e-5 * min(decay, 1 / steps[-1])
    descent.lower(goal, abs(goal), gives_up_above=0.0)
    return descent if descent.excess < 0 and descent.is_proof(0.0) else None


def _after_deliveries(gaps: Rounded, deliveries: int) -> Rounded:
    """Each gap that has a burst, with the further deliveries that must come before it."""
    if deliveries == 1:
        return gaps
    quiet = powers_of(gaps.matrices[0], deliveries - 1, np.inf)
    carried = gaps.errors[0] * np.convolve(2 * quiet.sizes(), quiet.sizes())[deliveries - 2]
    before = Rounded(quiet.matrices[-1:], quiet.errors[-1:] + carried)
    return gaps.at([0]).followed_by(gaps.at(slice(1, None)).times(before))


def _class_counts(gaps: Rounded, limit: WorkLimit) -> list[int]:
    """The numbers of classes whose programs are small enough for this limit; at least 1."""
    size = len(gaps.matrices[0])

    def is_affordable(count: int) -> bool:
        return _LEAST_ROUNDS * work_to_solve([size] * (2 * count * count + 2)) < limit.work_left

    return [count for count in _CLASSES if count == 1 or is_affordable(count)]


def _even_classes(length: int, count: int) -> Integers:
    """The gap with no loss has a class of its own, if there are several."""
    if count == 1 or length == 1:
        return np.zeros(length, dtype=int)
    others = np.arange(length - 1) * min(count - 1, length - 1) // (length - 1)
    return np.append(0, 1 + others)


def _classes_by_size(gaps: Rounded, count: int) -> Integers:
    """As ``_even_classes``, but all the gaps that have faded away go into the last class."""
    radii = np.abs(np.trace(gaps.matrices, axis1=1, axis2=2))
    matters = np.flatnonzero(radii > 0.3 * min(1.0, radii.max()))
    length = min(gaps.length, max(count, int(matters.max(initial=0)) + 1))
    return np.pad(_even_classes(length, count), (0, gaps.length - length), mode="edge")
