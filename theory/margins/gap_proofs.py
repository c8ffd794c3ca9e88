"""The most jamming that a linear loop on its exact model is proved to bear, gap by gap."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Final

import numpy as np

from ...base.arrays import Matrix
from ..certificate import max_duty
from ..linear.decay import spectral_radius
from ..work import WorkLimit, largest_that
from . import swings
from .conic import work_to_solve
from .coordinates import Coordinates, contracting_factor
from .descent import Descent, work_of_norms
from .families import Shape, family_of
from .gaps import Rounded, gaps_of_any_length, gaps_up_to, most_steps_in_burst, without_repeats
from .stability import decay_bound
from .switched import SwitchedLoop
from .symmetric import congruence, packed, unpacked

_MORE_CLASSES: Final = (2, 4, 8)
_LEAST_BURST_WITH_A_SWING: Final = 8
_MOST_PAUSES: Final = 200
_MOST_NUMBERS: Final = 4 * 10**6  # in a family
_MOST_STATES_FOR_A_MEAN: Final = 30
_LEAST_ROUNDS: Final = 10  # that the limit must allow, for a shape to be tried
# ω₁ is the quiet loop's own rate to one of these powers. The best is nearly always near 1.
_EXPONENTS: Final = (0.99, 0.93, 0.8, 0.6, 0.4, 0.2)
_EXPONENT_WITH_NO_SOLVER: Final = 0.6  # Lyapunov's own function needs more room
_NEAR_ENOUGH: Final = 0.985  # of the share that breaks the loop
_NEAR_ENOUGH_IN_BURSTS: Final = 0.9  # likewise, for a point of the figure
_FAR_OFF: Final = 0.8  # likewise; below this, the coarsest shape gets another try
_LEAST_GAIN: Final = 1.003  # on the share, for a still finer shape to be tried
_WORST_CONDITION: Final = 1e5  # of functions from which a later attempt may start
_LARGEST_GROWTH: Final = 300.0  # of log ω_a, that is tried
_LARGEST_EXPONENT: Final = 700  # beyond which exp overflows
_FADING: Final = 25  # by how much log ‖z‖ must fall in the longest discounted burst


def is_proved_stable(loop: SwitchedLoop) -> bool:
    """Return whether the loop is proved stable with no loss."""
    return decay_bound(gaps_up_to(loop, 0)) is not None


def proved_burst(
    loop: SwitchedLoop, highest: int, limit: WorkLimit, deliveries: int = 1, known: int = 0
) -> int | None:
    """Return the longest burst up to ``highest`` that is proved harmless again and again.

    At least ``deliveries`` lie between two bursts. A burst of ``known`` needs no proof. The result
    is None if the loop is not even proved stable with no loss.
    """
    if not is_proved_stable(loop):
        return None
    gaps = _coordinates_for(loop).both_of(gaps_up_to(loop, highest))
    highest = gaps.length - 1
    prover = _StabilityProver(loop, deliveries, limit)

    def longest_by(holds_over: Callable[[Rounded], bool], known: int) -> int:
        def holds(burst: int) -> bool:
            return holds_over(gaps.at(slice(burst + 1)))

        # The two sides often meet, so the highest comes first.
        if known >= highest or holds(highest):
            return max(known, highest)
        return largest_that(holds, known, highest - 1, limit)

    for shape in _shapes(gaps, limit):
        known = longest_by(partial(prover.holds_over, shape=shape), known)
        if shape.classes == _MORE_CLASSES[0] and highest >= _LEAST_BURST_WITH_A_SWING:
            known = longest_by(prover.holds_by_clock, known)
    return known


def bears_every_burst(loop: SwitchedLoop, limit: WorkLimit, deliveries: int = 1) -> bool:
    """Return whether the loop is proved stable under bursts of any length."""
    stays = (np.eye(loop.size) == loop.fallback.F).all(axis=1)
    if loop.G[stays].any():  # a disturbance would make such a state drift without bound
        return False
    gaps = gaps_of_any_length(loop)
    if gaps is None or not is_proved_stable(loop):
        return False
    gaps = without_repeats(_coordinates_for(loop).both_of(gaps))
    prover = _StabilityProver(loop, deliveries, limit)
    return any(prover.holds_over(gaps, shape) for shape in _shapes(gaps, limit))


class _StabilityProver:
    """Proves stability over given gaps. Each attempt starts from the functions of the last."""

    def __init__(self, loop: SwitchedLoop, deliveries: int, limit: WorkLimit) -> None:
        self._loop = loop
        self._deliveries = deliveries
        self._limit = limit
        self._factors: Matrix | None = None

    def holds_over(self, gaps: Rounded, shape: Shape) -> bool:
        """Return whether the checker confirms functions that fall over all these gaps."""
        if self._limit.is_reached():
            return False
        family = family_of(gaps, shape, self._deliveries)
        steps = family.deliveries * self._loop.period + family.bursts * self._loop.steps_per_loss
        starts = [_spread_over(family.class_count, self._factors, gaps)]
        starts += _falling_in_the_mean(gaps)
        descents = [Descent(family, steps.astype(float), start, self._limit) for start in starts]
        descent = min(descents, key=lambda each: each.excess)
        decay = -math.log(_quiet_rate(self._loop))
        precision = 1e-5 * min(decay, 1 / float(steps.max()))
        descent.lower(-precision, precision, hopeless=0.0)
        if np.linalg.cond(descent.factors).max() < _WORST_CONDITION:
            self._factors = descent.factors
        return descent.excess < 0 and descent.is_proof(0.0)

    def holds_by_clock(self, gaps: Rounded) -> bool:
        """Return the same, for a function that follows the steps since the last long burst."""
        family = family_of(gaps, Shape(), self._deliveries)
        if not self._limit.allows(swings.work_of_a_proof(family)):
            return False
        steps = family.deliveries * self._loop.period + family.bursts * self._loop.steps_per_loss
        return swings.holds_by_clock(family, steps, self._limit)


class ShareProver:
    """Proves shares of lost steps, for a loop that is stable with no loss.

    A share follows from two rates: V falls by ω₁ for each step with no loss, and grows by at most
    ω_a for each step with one. That is asked only of whole members of a family.
    """

    def __init__(self, loop: SwitchedLoop, worst_burst: int) -> None:
        """``worst_burst`` is about the length of burst that does the most harm."""
        self._loop = loop
        self._worst_burst = worst_burst
        self._factors: Matrix | None = None  # of the best proof so far
        self._coordinates = _coordinates_for(loop)
        self._best = 0.0
        self._exponent = _EXPONENTS[0]

    def share(self, broken: float, limit: WorkLimit) -> float | None:
        """Return a share that is harmless in bursts of any length. ``broken`` is one that is not.

        It goes on to finer shapes, and then to other ω₁, until it comes near ``broken``.
        """
        size = len(self._coordinates.factor)
        if _LEAST_ROUNDS * work_to_solve([size] * 3) > limit.work_left:
            self._exponent = _EXPONENT_WITH_NO_SOLVER
        gaps = self._discounted_gaps(self._exponent, None, broken, limit)
        if gaps is None:
            return None
        for shape in _shapes(gaps, limit):
            before = self._best
            self._improve(gaps, self._exponent, shape, broken, limit.part(0.6))
            if self._best > _NEAR_ENOUGH * broken:
                return self._best
            if shape.classes == _MORE_CLASSES[0]:
                self._try_slower_rates(shape, broken, limit.part(0.5))
                gaps = self._discounted_gaps(self._exponent, None, broken, limit) or gaps
            elif shape.classes > _MORE_CLASSES[0] and self._best < _LEAST_GAIN * before:
                break
        if self._best < _FAR_OFF * broken:  # the finer shapes may have cost too much
            self._try_slower_rates(Shape(), broken, limit)
        return self._best or None

    def share_in_bursts(self, longest: int, broken: float, limit: WorkLimit) -> float | None:
        """As ``share``, for bursts of at most ``longest``, and with less effort."""
        self._best = 0.0
        for exponent in (self._exponent, 0.5 * self._exponent):
            gaps = self._discounted_gaps(exponent, longest, broken, limit)
            is_near_enough = self._best >= _NEAR_ENOUGH_IN_BURSTS * broken
            if gaps is not None and not is_near_enough and not limit.is_reached():
                self._improve(gaps, exponent, Shape(1, 2), broken, limit, longest)
        return self._best or None

    def _try_slower_rates(self, shape: Shape, broken: float, limit: WorkLimit) -> None:
        """Try ever slower ω₁ for as long as that raises the share, and keep the best."""
        lower_exponents = [each for each in _EXPONENTS if each < self._exponent]
        for exponent in lower_exponents:
            gaps = self._discounted_gaps(exponent, None, broken, limit)
            before = self._best
            if gaps is None or limit.is_reached():
                return
            self._improve(gaps, exponent, shape, broken, limit)
            if self._best > before:
                self._exponent = exponent
            elif before > 0:
                return

    def _rates(self, exponent: float, longest: int | None, broken: float) -> tuple[float, float]:
        """Return −log ω₁, and the least log ω_a that there is hope to prove beside it."""
        decay = -exponent * math.log(_quiet_rate(self._loop))
        growth = decay * (1 - broken) / broken
        if longest is None:  # long bursts must fade away under ω_a, within the steps that fit
            own = math.log(max(spectral_radius(self._loop.fallback.F), 1.0))
            growth = max(growth, 1.002 * own + _FADING / most_steps_in_burst(self._loop))
        return decay, min(growth, _LARGEST_GROWTH)

    def _discounted_gaps(
        self, exponent: float, longest: int | None, broken: float, limit: WorkLimit
    ) -> Rounded | None:
        """Return the gaps over their ω₁ and ω_a, for bursts up to ``longest`` or of any length.

        The result is None if they cannot be worked out that far.
        """
        decay, growth = self._rates(exponent, longest, broken)
        loop = self._loop.discounted(math.exp(-decay), math.exp(growth))
        gaps = gaps_of_any_length(loop) if longest is None else gaps_up_to(loop, longest)
        if gaps is None or gaps.length <= (longest or 0):
            return None
        limit.spend(gaps.length * loop.steps_per_loss * _work_of_a_step(loop.size))
        gaps = self._coordinates.both_of(gaps)
        return without_repeats(gaps) if longest is None else gaps

    def _improve(
        self,
        gaps: Rounded,
        exponent: float,
        shape: Shape,
        broken: float,
        limit: WorkLimit,
        longest: int | None = None,
    ) -> None:
        """Keep the share that this shape proves over these discounted gaps, if it is the best."""
        loop = self._loop
        decay, growth = self._rates(exponent, longest, broken)
        family = family_of(gaps, shape, spread=2 * self._worst_burst)
        # An excess raises ω_a. It raises ω₁ a very little, so that the first member has a weight.
        quiet_weight = 0.01 * decay / (decay + growth)
        lost_steps = family.bursts * loop.steps_per_loss
        quiet_steps = family.deliveries * loop.period
        weights = lost_steps + quiet_steps * quiet_weight
        start = _spread_over(family.class_count, self._factors, gaps)
        descent = Descent(family, weights, start, limit)

        precision = 1e-3 * (decay + growth)
        # The share is about decay / (decay + growth + excess). Below this excess it is the best.
        needed = decay / self._best - decay - growth if self._best else math.inf
        descent.lower(precision, precision, hopeless=needed)
        if not descent.excess < needed:
            return
        excess = descent.proved_excess(precision / 30)
        if excess is None:
            return
        excess = max(excess, 0.0)  # the last gap stands for the longer ones only from this rate on
        omega_1 = math.exp(min(quiet_weight * excess - decay, 0.0))
        if not growth + excess < _LARGEST_EXPONENT:
            return
        share = max_duty(omega_1, math.exp(growth + excess))
        if share > self._best:
            self._best = share
            self._factors = descent.factors


def _work_of_a_step(size: int) -> float:
    return 1.5e-5 + 4e-10 * size**3


def _coordinates_for(loop: SwitchedLoop) -> Coordinates:
    """Return coordinates in which z shrinks with no loss, so that a pause shrinks rounding too."""
    return Coordinates.of(contracting_factor(gaps_up_to(loop, 0).matrices[0]))


def _quiet_rate(loop: SwitchedLoop) -> float:
    """Return the factor by which z decays in a step with no loss."""
    return float(max(spectral_radius(loop.gap(0)), 1e-3) ** (1 / loop.period))


def _shapes(gaps: Rounded, limit: WorkLimit) -> Iterator[Shape]:
    """Yield ever finer shapes, for as long as what is left of the limit can pay for them."""
    yield Shape()
    size = len(gaps.matrices[0])
    settling = 2 / max(-math.log(max(spectral_radius(gaps.matrices[0]), 0.1)), 1e-9)  # in gaps
    for classes in _MORE_CLASSES:
        for_a_pause = 8 * work_of_norms(classes * gaps.length, size)
        affordable = min(0.15 * limit.work_left / for_a_pause, _MOST_NUMBERS / gaps.matrices.size)
        pauses = int(np.clip(min(settling + 2, affordable), 1, _MOST_PAUSES))
        for_a_round = work_to_solve([size] * (2 * classes**2 + classes))
        if _LEAST_ROUNDS * for_a_round + for_a_pause > limit.work_left:
            return
        yield Shape(pauses, classes)


def _spread_over(count: int, factors: Matrix | None, gaps: Rounded) -> Matrix:
    """Return the functions of an earlier proof, for this many classes; or else Lyapunov's."""
    if factors is None:
        return contracting_factor(gaps.matrices[0])[None]
    places = np.ceil(np.linspace(0, len(factors) - 1, count)).astype(int)
    return np.array(factors[places])


def _falling_in_the_mean(gaps: Rounded) -> list[Matrix]:
    """Return a second start, if any: the function that falls in the mean over a few gaps.

    In a cascade, such as a controller behind a predictor, it is far nearer to a proof.
    """
    size = len(gaps.matrices[0])
    if size > _MOST_STATES_FOR_A_MEAN:
        return []
    bursts = np.unique(np.linspace(0, gaps.length - 1, 8).round().astype(int))
    chances = 1 / (1.0 + bursts)
    chances[0] *= len(bursts)  # so that half of the time has no loss
    maps = np.array([congruence(gaps.matrices[burst].T) for burst in bursts])
    mean = np.tensordot(chances / chances.sum(), maps, 1)
    try:
        P = unpacked(np.array(np.linalg.solve(np.eye(len(mean)) - mean, packed(np.eye(size)))))
        return [np.linalg.cholesky(P / np.abs(P).max()).T[None]]
    except np.linalg.LinAlgError:
        return []
