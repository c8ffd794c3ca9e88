"""Where the error and the state end up under disturbance and noise, if no sample is lost.

How it works. With the noise in it, the gap map F_k is still monotone, and F_k(c²P) ⪯ c²F_k(P) for
c ≥ 1. Suppose that F_k(P*_j) ≺ P*_c(k) for every class j and every gap k up to τ_max. Then any
P ⪯ c²P*_j loses a fixed share of c at each delivery until c = 1, and stays there. This is step 7 of
the proof in docs/ellipsoid.md. The search for P* only proposes; ``_excess`` checks it.

Sets that small may keep the trigger from sampling early. The argument is then repeated without the
short gaps.
"""

import sys
from bisect import bisect_left
from itertools import islice
from typing import Final

import numpy as np

from ....base.arrays import Integers, Matrix
from ...linear.decay import steady_bound
from .gaps import FilterParameters, factor, inverse, row_lengths, spectral_norm, transpose
from .joins import join, join_tightly
from .witness import MARGIN, Witness, class_of, factors

_ROUNDS, _TIGHT_ROUNDS = 25, 12
_MOST_GAPS_TRIED: Final = 4  # of each class, in the search
_INFLATIONS: Final = 1 + np.geomspace(1e-3, 1e30, 120)
# The disturbance and the rounding of a wait are added as (a + b)² ≤ (1 + ε) a² + (1 + 1/ε) b².
_EPSILON: Final = 1e-3


class _NoisyGaps:
    """The gap map for gaps from ``least_gap`` to τ_max, with w and v at their bounds."""

    def __init__(
        self, loop: FilterParameters, witness: Witness, w: Matrix, v: Matrix, least_gap: int
    ) -> None:
        self._loop, self._v, tau = loop, v[:, None], loop.tau_max
        self._disturbed = np.array(list(islice(loop.responses(w, 1.0, 1.0, tau), tau + 1)))
        shortest = [least_gap, *(gap for gap in witness.gaps if least_gap < gap <= tau)]
        self._gaps = np.arange(least_gap, tau + 1)
        self._classes = class_of(self._gaps, shortest)
        self._contracting = factors(witness, loop.model.states)[class_of(shortest, witness.gaps)]

    def ultimate_sets(self) -> Matrix | None:
        """A factor of S for each step of a wait and each class; None if no P* was found."""
        for W in (self._search(), self._contracting * self._search_size):
            if np.isfinite(W).all() and (least := self._least_invariant(W)) is not None:
                return self._loop.padded(self._predicted(least))
        return None

    @property
    def _search_size(self) -> float:
        """The witness's sets at this size are about what the noise alone leaves."""
        from_nothing = self._images(1e-100 * self._contracting, self._gaps[:1])
        return float(row_lengths(from_nothing).max() / row_lengths(self._contracting).max())

    def _predicted(self, W: Matrix) -> Matrix:
        """A factor of P + kD/μ, by k and by class."""
        tau = self._loop.tau_max
        sets = np.array(list(islice(self._loop.predictions(W @ transpose(W), 1.0, tau), tau + 1)))
        added = (1 + 1 / _EPSILON) * sets[:, 1] + (1 + _EPSILON) * self._disturbed[:, None]
        return factor(sets[:, 0] + (np.arange(tau + 1) / tau)[:, None, None, None] * added)

    def _images(self, W: Matrix, gaps: Integers) -> Matrix:
        """A factor of F_k(P_j), for each of these k and each j."""
        return self._loop.correct_guarded(self._predicted(W)[gaps], v=self._v)[0]

    def _search(self) -> Matrix:
        """Each round replaces every P_j by a set that holds all that its gaps lead to."""
        W = self._contracting * self._search_size
        members = [self._gaps[self._classes == j] for j in range(len(W))]
        spaced = [np.linspace(gaps[0], gaps[-1], _MOST_GAPS_TRIED) for gaps in members]
        tried = np.concatenate(spaced).round().astype(int)
        try:
            for cover in [join] * _ROUNDS + [join_tightly] * _TIGHT_ROUNDS:
                images = self._images(W, tried)
                W = cover(images.reshape(len(W), -1, *images.shape[-2:]))
        except np.linalg.LinAlgError:
            return np.full(W.shape, np.nan)
        return np.array(W)

    def _least_invariant(self, W: Matrix) -> Matrix | None:
        """The least multiple of these sets that the gap map takes into itself, by bisection."""
        place = bisect_left(_INFLATIONS.tolist(), True, key=lambda c: self._excess(c * W) < 0)
        return np.array(_INFLATIONS[place] * W) if place < len(_INFLATIONS) else None

    def _excess(self, W: Matrix) -> float:
        """log r + a margin, for the least r with F_k(P_j) ⪯ r² P_c(k) at every k and j."""
        whitened = inverse(W)[self._classes, None] @ self._images(W, self._gaps)
        return float(np.log(spectral_norm(whitened).max())) + MARGIN


def ultimate_bounds(
    loop: FilterParameters,
    witness: Witness,
    w: Matrix,
    v: Matrix,
    tolerance: float,
    rounding_gain: float,
) -> tuple[float, float]:
    """Bounds on ‖x − x̂‖ and on ‖x − x_r‖. Below ``tolerance``, the trigger rests."""
    sets: Matrix | None = None
    least_gap = 0
    while (rested := _rested_until(sets, tolerance)) > least_gap:
        least_gap, found = rested, _NoisyGaps(loop, witness, w, v, rested).ultimate_sets()
        sets = sets if found is None else found / (1 - rounding_gain)
    if sets is None:
        return sys.float_info.max, sys.float_info.max
    model, BK = loop.model, loop.model.B @ loop.K
    each_step = join(sets)  # one set for each age of the sample, which keeps the sums short

    def push(power: Matrix) -> Matrix:
        """Bounds each entry of power·(−BK e + w)."""
        by_error = row_lengths(power @ BK @ each_step)[..., 0].max(axis=0)
        return np.array(by_error + np.abs(power) @ w)

    return float(row_lengths(sets).max()), steady_bound(model.A + BK, push)


def _rested_until(sets: Matrix | None, tolerance: float) -> int:
    """The shortest gap that the trigger can choose, once the error's set lies within these."""
    if sets is None:
        return 1
    may_fire = row_lengths(sets[1:-1]).max(axis=(1, 2, 3)) > tolerance
    return 1 + int(np.append(may_fire, True).argmax())
