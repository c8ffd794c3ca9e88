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
    """Skipping τ steps needs σ ≥ 1/N + ‖C(A^τ − I)‖/‖C‖, and a certificate needs σ < 1/α."""
    with np.errstate(all="ignore"):
        horizon = powers(A, (tau_max or LONGEST_DEFAULT_WAIT) - 1)[1:]
        spreads = np.maximum.accumulate(
            [norm(product(C, power - np.eye(len(A)))) / norm(C) for power in horizon]
        )
    if sigma is None:
        coarse = _round_up(max(100, 10 * alpha), even)
        choices = [levels] if levels else [coarse, _round_up(15 * coarse, even)]
        skipping = [(N, found) for N in choices if (found := _skipping_sigma(spreads, alpha, N))]
        levels, sigma = skipping[0] if skipping else (choices[0], 1 / choices[0])
    levels = levels or _round_up(4 / sigma, even)
    # No gap can be longer than this, so a larger τ_max would only weaken the certificate.
    return Sampling(levels, sigma, tau_max or 1 + int((spreads + 1 / levels <= sigma).sum()))


def _skipping_sigma(spreads: Matrix, alpha: float, levels: int) -> float | None:
    """As many skips as half of the margin ασ < 1 buys, or else one skip for most of it."""
    sigmas = _ROOM * spreads + 1.01 / levels
    cheap = sigmas[(alpha * sigmas <= 0.5) & (sigmas <= 0.1)]
    if cheap.size:
        return float(cheap[-1])
    if sigmas.size and alpha * sigmas[0] <= 0.9 and sigmas[0] < 1:
        return float(sigmas[0])
    return None


def _round_up(levels: float, even: bool) -> int:
    """A whole number of bits for each output. An odd N has a cell centred on the estimate."""
    whole_bits = min(MAX_LEVELS, 2 ** math.ceil(math.log2(max(levels, 2) + 1)))
    return int(whole_bits if even else whole_bits - 1)
