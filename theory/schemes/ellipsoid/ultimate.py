"""Where the error and the state end up under disturbance and noise, if no sample is lost.

How it works. With the noise in it, the gap map F_k is still monotone, and F_k(c²P) ⪯ c²F_k(P) for
c ≥ 1. Suppose that F_k(P*_j) ≺ P*_c(k) for every class j and every gap k up to τ_max. Then any
P ⪯ c²P*_j loses a fixed share of c at each delivery until c = 1, and stays there. This is step 7 of
the proof in docs/theory/ellipsoid.md. The search for P* only proposes; ``_is_invariant`` checks it.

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
from .witness import MARGIN, EllipsoidWitness, class_of, factors

_ROUNDS: Final = 25
_TIGHT_ROUNDS: Final = 12
_MOST_GAPS_TRIED: Final = 4  # of each class, in the search
_INFLATIONS: Final = 1 + np.geomspace(1e-3, 1e30, 120)
# The disturbance and the rounding of a wait are added as (a + b)² ≤ (1 + ε) a² + (1 + 1/ε) b².
_EPSILON: Final = 1e-3


class _NoisyGapMap:
    """The gap map for gaps from ``least_gap`` to τ_max, with w and v at their bounds.

    Each W is a stack of factors, one for the set of each class.
    """

    def __init__(
        self,
        parameters: FilterParameters,
        witness: EllipsoidWitness,
        w: Matrix,
        v: Matrix,
        least_gap: int,
    ) -> None:
        tau = parameters.tau_max
        self._parameters = parameters
        self._v = v[:, None]
        responses = parameters.responses(w, fade=1.0, omega_a=1.0, longest=tau)
        self._disturbed = np.array(list(islice(responses, tau + 1)))
        shortest = [least_gap, *(gap for gap in witness.gaps if least_gap < gap <= tau)]
        self._gaps = np.arange(least_gap, tau + 1)
        self._classes = class_of(self._gaps, shortest)
        of_witness = factors(witness, parameters.model.states)
        self._witness_sets = of_witness[class_of(shortest, witness.gaps)]

    def ultimate_sets(self) -> Matrix | None:
        """Return a factor of S for each step of a wait and each class; None if no P* is found."""
        start = self._start()
        for W in (self._search(start), start):
            invariant = None if W is None else self._least_invariant(W)
            if invariant is not None:
                return self._parameters.padded(self._predicted(invariant))
        return None

    def _start(self) -> Matrix:
        """Return the witness's sets, at about the size that the noise alone leaves."""
        from_nothing = self._images(1e-100 * self._witness_sets, self._gaps[:1])
        size = float(row_lengths(from_nothing).max() / row_lengths(self._witness_sets).max())
        return self._witness_sets * size

    def _predicted(self, W: Matrix) -> Matrix:
        """Return a factor of P + kD/μ, by k and by class."""
        tau = self._parameters.tau_max
        stream = self._parameters.predictions(W @ transpose(W), omega_a=1.0, longest=tau)
        predictions = np.array(list(islice(stream, tau + 1)))
        by_rounding = (1 + 1 / _EPSILON) * predictions[:, 1]
        by_disturbance = (1 + _EPSILON) * self._disturbed[:, None]
        shares = (np.arange(tau + 1) / tau)[:, None, None, None]
        return factor(predictions[:, 0] + shares * (by_rounding + by_disturbance))

    def _images(self, W: Matrix, gaps: Integers) -> Matrix:
        """Return a factor of F_k(P_j), for each of these k and each j."""
        images, _ = self._parameters.correct_guarded(self._predicted(W)[gaps], v=self._v)
        return images

    def _search(self, W: Matrix) -> Matrix | None:
        """Propose sets P*. Each round replaces a P_j by one that holds all its gaps lead to."""
        members = [self._gaps[self._classes == j] for j in range(len(W))]
        spaced = [np.linspace(gaps[0], gaps[-1], _MOST_GAPS_TRIED) for gaps in members]
        tried = np.concatenate(spaced).round().astype(int)
        try:
            for round_number in range(_ROUNDS + _TIGHT_ROUNDS):
                cover = join if round_number < _ROUNDS else join_tightly
                images = self._images(W, tried)
                W = cover(images.reshape(len(W), -1, *images.shape[-2:]))
        except np.linalg.LinAlgError:
            return None
        return np.array(W)

    def _least_invariant(self, W: Matrix) -> Matrix | None:
        """Bisect for the least multiple of these sets that the gap map takes into itself."""
        if not np.isfinite(W).all():
            return None
        place = bisect_left(_INFLATIONS.tolist(), True, key=lambda c: self._is_invariant(c * W))
        return np.array(_INFLATIONS[place] * W) if place < len(_INFLATIONS) else None

    def _is_invariant(self, W: Matrix) -> bool:
        """Return whether F_k(P_j) ≺ P_c(k) at every k and j, with the checker's margin."""
        whitened = inverse(W)[self._classes, None] @ self._images(W, self._gaps)
        return float(np.log(spectral_norm(whitened).max())) + MARGIN < 0


def ultimate_bounds(
    parameters: FilterParameters,
    witness: EllipsoidWitness,
    w: Matrix,
    v: Matrix,
    tolerance: float,
    rounding_gain: float,
) -> tuple[float, float]:
    """Return bounds on where ‖x − x̂‖ and ‖x − x_r‖ end up; the largest float if none is found.

    The trigger does not fire while the error's bound is below ``tolerance``.
    """
    sets: Matrix | None = None
    least_gap = 1
    while True:
        found = _NoisyGapMap(parameters, witness, w, v, least_gap).ultimate_sets()
        if found is None:
            break
        sets = found / (1 - rounding_gain)
        next_least_gap = _shortest_wait(sets, tolerance)
        if next_least_gap <= least_gap:
            break
        least_gap = next_least_gap
    if sets is None:
        return sys.float_info.max, sys.float_info.max
    model = parameters.model
    BK = model.B @ parameters.K
    by_age = join(sets)  # one set for each age of the sample, which keeps the sums short

    def effect_through(power: Matrix) -> Matrix:
        """Return a bound on each entry of power·(−BK e + w)."""
        by_error = row_lengths(power @ BK @ by_age)[..., 0].max(axis=0)
        return np.array(by_error + np.abs(power) @ w)

    return float(row_lengths(sets).max()), steady_bound(model.A + BK, effect_through)


def _shortest_wait(sets: Matrix, tolerance: float) -> int:
    """Return the shortest gap that the trigger can choose, once the error lies in these sets."""
    tau_max = len(sets) - 1
    for wait in range(1, tau_max):
        if row_lengths(sets[wait]).max() > tolerance:
            return wait
    return tau_max
