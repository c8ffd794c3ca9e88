"""Turns a witness into a certificate: the gain, and what disturbance, noise and rounding add.

After each delivery P ⪯ c² P̄_j for some j, and over a gap of k steps c⁺ ≤ t_k c + b_k. This is
equation (12) of docs/ellipsoid.md. Whatever is indexed by k here is divided by ω_a^k, so that it
cannot overflow.
"""

import sys
from collections.abc import Callable, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix
from ....protocol.messages import MAX_STEPS
from ...certificate import ANY_BURST, Certificate, Floor, max_duty
from ...linear.control_law import control_law
from ...linear.decay import memory, peak_gain, peak_response, reachable_box
from ...linear.targets import Target
from ..feedback_bounds import with_input_bounds
from .gaps import FilterParameters, factor, inverse, row_lengths, spectral_norm
from .rounding import growth_in_flight, setpoint_rounding
from .sets import DELTA
from .ultimate import ultimate_bounds
from .witness import (
    Gaps,
    Witness,
    checked_gaps,
    factors,
    longest_gap,
    tail_start,
    whole_horizon,
)

_BURSTS = (0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024)
_FLOOR_BURSTS = (32, 1024)
_LARGEST_LOG_GROWTH = 100.0


class _NoiseResponse:
    """Follows what disturbance within ±w and noise within ±v add to the set over a gap.

    Both shrink by the factor ``fade`` at each step. The filter's own gain gives the least P, so
    the gain of the undisturbed P̄_j bounds it. With the gain fixed, the triangle inequality splits
    the set into its two parts.
    """

    def __init__(
        self, loop: FilterParameters, witness: Witness, w: Matrix, v: Matrix, fade: float
    ) -> None:
        self._loop, self._v = loop, v[:, None]
        self._longest = longest_gap(loop, witness.omega_a)
        self._responses = loop.responses(w, fade, witness.omega_a, self._longest)
        self._horizon = whole_horizon(loop, witness.horizon)
        self.rate = fade / witness.omega_a
        self.added: list[Matrix] = []  # b_k, from each class
        self.widths: list[Matrix] = []  # √Sᵢᵢ of the source alone
        self.at_horizon = np.zeros((len(w), len(w)))  # a factor of k̄D/μ after K steps

    def follow(self, gaps: Gaps) -> None:
        sets = np.array(list(islice(self._responses, len(gaps.k))))
        G = factor((gaps.k / self._longest)[:, None, None] * sets)
        v = self._v * self.rate ** gaps.k[:, None, None, None]
        after = gaps.whiten @ self._loop.correct_guarded(G[:, None], gaps.M, v)[0]
        # The Frobenius norm is a little above the largest singular value, and far cheaper.
        exact = gaps.k[0] <= self._loop.tau_max
        self.added += [*(spectral_norm(after) if exact else np.linalg.norm(after, axis=(2, 3)))]
        self.widths += [*_widths(self._loop, G)]
        if self._horizon in gaps.k:
            self.at_horizon = factor(sets[self._horizon - gaps.k[0]])


class _Extent(NamedTuple):
    """k steps after a delivery, √Sᵢᵢ ≤ profileᵢ·size·t_k·c. The largest entry of profile is 1."""

    profile: Matrix
    size: float


def certify(
    loop: FilterParameters,
    witness: Witness,
    rounding_gain: float,
    targets: Sequence[Target],
    tolerance: float,
) -> Certificate:
    """Raises an InputError if the witness does not hold."""
    model, tau, checked = loop.model, loop.tau_max, checked_gaps(loop, witness)
    early = [next(checked)]
    while early[-1].k[-1] < tau:
        early.append(next(checked))
    profile = np.max([_relative_widths(loop, witness, gaps) for gaps in early], axis=0)
    profile = np.minimum(1.0, 4 * profile / profile.max())  # with room for the longer gaps

    # The steady source is the disturbance and the noise or, where there is none, the floor.
    w, v = _rounding_of_setpoints(loop, targets)
    w, v = w + model.padded(model.disturbance), v + model.padded(model.noise)
    steady = _NoiseResponse(loop, witness, w, v, 1.0)
    rho = memory(model.A + model.B @ loop.K, tau)
    of_estimate = _rounding_of_estimate(loop, witness, profile, rho)
    bursts = [b for b in _BURSTS if b * np.log(witness.omega_a) < _LARGEST_LOG_GROWTH]

    size = 0.0
    for gaps in chain(early, checked):
        size = max(size, float((_relative_widths(loop, witness, gaps) / profile).max()))
        of_estimate.follow(gaps)
        steady.follow(gaps)
    for_steady = _inflow(loop, witness, _Extent(profile, size), steady)
    for_estimate = _inflow(loop, witness, _Extent(profile, size), of_estimate)

    # The first delivery may come at step 0, after no gap at all.
    first = np.maximum(1.0, np.exp(early[0].log_ratios[0]))
    start = (first * spectral_norm(inverse(factors(witness, model.states)))).min() * np.sqrt(
        model.states
    )
    ultimate = state_bound = 0.0
    if model.noisy:
        ultimate, state_bound = ultimate_bounds(loop, witness, w, v, tolerance, rounding_gain)
    certificate = Certificate(
        omega_1=witness.omega_1,
        omega_a=witness.omega_a,
        max_duty=max_duty(witness.omega_1, witness.omega_a),
        gain=size * float(start + steady.added[0].max() / model.x0_bound),
        ultimate_bound=ultimate,
        ultimate_state_bound=min(state_bound, sys.float_info.max),
        state_gain=peak_gain(model, loop.K),
        inflow=[(burst, for_steady(burst)) for burst in bursts if model.noisy],
        floors=[
            Floor(burst, 0.0 if model.noisy else for_steady(burst), for_estimate(burst), rho)
            for burst in _floor_bursts(loop, witness)
        ],
    )
    return with_input_bounds(certificate, model, loop.K, targets, loop.deadline)


def _floor_bursts(loop: FilterParameters, witness: Witness) -> list[int]:
    """Return the bursts that get a floor. The last is the longest that the witness covers."""
    longest = int(longest_gap(loop, witness.omega_a)) - loop.tau_max
    shorter = [burst for burst in _FLOOR_BURSTS if burst < longest]
    return [*shorter, ANY_BURST if longest >= MAX_STEPS else longest]


def doubled(certificate: Certificate) -> Certificate:
    """The certificate for an estimate anywhere in the set, which errs twice as far: equation 17."""
    return structs.replace(
        certificate,
        gain=2 * certificate.gain,
        ultimate_bound=min(2 * certificate.ultimate_bound, sys.float_info.max),
        ultimate_state_bound=min(2 * certificate.ultimate_state_bound, sys.float_info.max),
        inflow=[(burst, 2 * b) for burst, b in certificate.inflow],
        floors=[
            structs.replace(floor, level=2 * floor.level, feedback=2 * floor.feedback)
            for floor in certificate.floors
        ],
    )


def _rounding_of_setpoints(
    loop: FilterParameters, targets: Sequence[Target]
) -> tuple[Matrix, Matrix]:
    """What the nodes allow for the steady states, and for the part of x̂ that moves to them."""
    model, rounding = loop.model, loop.rounding
    w, v = setpoint_rounding(model, rounding, targets)
    if not targets:
        return w, v
    offsets = np.abs(control_law(model, loop.K, targets).offsets).max(axis=0)
    estimate = reachable_box(model.A + model.B @ loop.K, model.B * offsets)
    return w + rounding.waiting @ estimate, v + rounding.output @ estimate


def _rounding_of_estimate(
    loop: FilterParameters, witness: Witness, profile: Matrix, rho: float
) -> _NoiseResponse:
    """What the nodes allow for the rounding of x̂, for each unit of a Floor's X.

    x̂ moves by e⁻ − e⁺ at each delivery, and decays under A + BK in between, faster than ρ.
    Under a deadline, each such move first grows under A.
    """
    model, rounding = loop.model, loop.rounding
    jump = (1 + 1 / np.sqrt(1 - loop.lambda_)) * (growth_in_flight(model, loop.deadline) @ profile)
    # A wait's allowance is fixed at its start, and does not fade before its end.
    unfaded = rho ** (loop.tau_max + loop.deadline)
    estimate = peak_response((model.A + model.B @ loop.K) / rho, jump) / unfaded
    return _NoiseResponse(
        loop, witness, rounding.waiting @ estimate, rounding.output @ estimate, rho
    )


def _widths(loop: FilterParameters, G: Matrix) -> Matrix:
    """√Sᵢᵢ, from a factor of P + kD/μ."""
    widths: Matrix = row_lengths(G)[..., 0] * np.sqrt((1 + loop.mu) * (1 + DELTA))
    return widths


def _relative_widths(loop: FilterParameters, witness: Witness, gaps: Gaps) -> Matrix:
    """For each state, the most that √Sᵢᵢ/t_k reaches in these gaps."""
    over_target = (witness.omega_a / witness.omega_1) ** np.minimum(gaps.k, loop.tau_max)
    most: Matrix = (_widths(loop, gaps.G) * over_target[:, None, None]).max(axis=(0, 1))
    return most


def _inflow(
    loop: FilterParameters, witness: Witness, extent: _Extent, source: _NoiseResponse
) -> Callable[[int], float]:
    """For a longest burst, the least b whose Σₜ b·fadeᵗ·G(t, s) covers what the source adds."""
    tau, k = loop.tau_max, np.arange(1, len(source.added))
    at_delivery = extent.size * np.max(source.added[1:], axis=1)
    before_it = np.max(source.widths[1:] / extent.profile, axis=1)
    needed = np.maximum(at_delivery, before_it) / _least_weights(len(k), tau, witness, source.rate)
    # A longer gap is blocks of K steps, each of which enlarges c, and then one of the gaps above.
    stretched = needed * np.sqrt(longest_gap(loop, witness.omega_a) / k)
    block = spectral_norm(inverse(factors(witness, loop.model.states)) @ source.at_horizon).max()
    beyond = max(
        needed.max(),
        stretched[tail_start(loop, witness.gaps) :].max(),
        extent.size * block * witness.omega_a,
    )
    return lambda burst: float(needed[: tau + burst].max() if tau + burst <= len(k) else beyond)


def _least_weights(longest: int, tau_max: int, witness: Witness, rate: float) -> Matrix:
    """Σₜ fadeᵗ·G(t, s)/ω_a^k over gaps of k = 1, 2, … steps: first the wait, then the losses."""
    weights, total = [], 0.0
    for step in range(longest):
        if step < tau_max:
            total *= witness.omega_1 / witness.omega_a
        total += rate**step / witness.omega_a
        weights.append(total)
    return np.array(weights)
