"""Chooses N, σ and τ_max for a held sample, from the least α that an observer can reach."""

import math
from typing import NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ...linear.arithmetic import norm, powers, product
from ...scheme import MAX_LEVELS

LONGEST_DEFAULT_WAIT = 20

# The trigger needs room for the motion of x̂, on top of the spread of the error.
_ROOM = 1.25


class Sampling(NamedTuple):
    levels: int
    sigma: float
    tau_max: int


def choose_sampling(
    A: Matrix,
    C: Matrix,
    alpha: float,
    even: bool,
    levels: int | None,
    sigma: float | None,
    tau_max: int | None,
) -> Sampling:
    """Return N, σ and τ_max, with those that are given as they are. ``even``: N must be even.

    Skipping τ steps needs σ ≥ 1/N + ‖C(A^τ − I)‖/‖C‖, and a certificate needs σ < 1/α.
    """
    spreads = _spreads(A, C, tau_max or LONGEST_DEFAULT_WAIT)
    if sigma is None:
        levels, sigma = _levels_and_sigma(spreads, alpha, even, levels)
    elif levels is None:
        levels = _with_whole_bits(4 / sigma, even)
    if tau_max is None:
        # No gap can be longer than this, so a larger τ_max would only weaken the certificate.
        skips = np.count_nonzero(spreads + 1 / levels <= sigma)
        tau_max = 1 + int(skips)
    return Sampling(levels, sigma, tau_max)


def _spreads(A: Matrix, C: Matrix, longest_wait: int) -> Matrix:
    """Return the most that ‖C(A^τ − I)‖/‖C‖ has reached, after 1, 2, … skipped steps."""
    with np.errstate(all="ignore"):
        skipped = powers(A, longest_wait - 1)[1:]
        spreads = [norm(product(C, power - np.eye(len(A)))) / norm(C) for power in skipped]
        return np.maximum.accumulate(spreads)


def _levels_and_sigma(
    spreads: Matrix, alpha: float, even: bool, given_levels: int | None
) -> tuple[int, float]:
    """Return a coarse N and its σ; or an N with four more bits, if only that can skip a sample."""
    if given_levels is None:
        coarse = _with_whole_bits(max(100, 10 * alpha), even)
        choices = [coarse, _with_whole_bits(15 * coarse, even)]
    else:
        choices = [given_levels]
    for levels in choices:
        sigma = _skipping_sigma(spreads, alpha, levels)
        if sigma is not None:
            return levels, sigma
    return choices[0], 1 / choices[0]


def _skipping_sigma(spreads: Matrix, alpha: float, levels: int) -> float | None:
    """Return the σ of the most skips with ασ ≤ 0.5, or else of one with ασ ≤ 0.9; or None."""
    sigmas = _ROOM * spreads + 1.01 / levels
    cheap = sigmas[(alpha * sigmas <= 0.5) & (sigmas <= 0.1)]
    if cheap.size:
        return float(cheap[-1])
    if sigmas.size and alpha * sigmas[0] <= 0.9 and sigmas[0] < 1:
        return float(sigmas[0])
    return None


def _with_whole_bits(levels: float, even: bool) -> int:
    """Round N up to 2ᵇ, or to 2ᵇ − 1: an odd N has a cell that is centred on the estimate."""
    power_of_two = min(MAX_LEVELS, 2 ** math.ceil(math.log2(max(levels, 2) + 1)))
    return int(power_of_two if even else power_of_two - 1)
