"""Turns a witness into a certificate: the gain, and what disturbance, noise and rounding add.

After each delivery P ⪯ c² P̄_j for some j, and over a gap of k steps c⁺ ≤ t_k c + b_k. This is
equation (12) of docs/theory/ellipsoid.md. Whatever is indexed by k here is divided by ω_a^k, so
that it cannot overflow.
"""

import sys
from collections.abc import Sequence
from itertools import chain, islice
from typing import Final, NamedTuple

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix
from ....protocol.messages import MAX_STEPS
from ...certificate import ANY_BURST, Certificate, Floor, max_duty, proved_share_in_bursts
from ...linear.decay import memory, peak_gain, peak_response, reachable_box, spectral_radius
from ...linear.targets import Target
from ..feedback_bounds import largest_offsets, with_input_bounds
from .gaps import FilterParameters, factor, inverse, spectral_norm
from .rounding import growth_in_flight, setpoint_rounding
from .ultimate import ultimate_bounds
from .witness import (
    EllipsoidWitness,
    GapBatch,
    checked_gaps,
    factors,
    longest_gap,
    tail_start,
    whole_horizon,
)

# The longest bursts for which b is stated, and those for which a floor is.
_INFLOW_BURSTS: Final = (0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024)
_FLOOR_BURSTS: Final = (32, 1024)
_LARGEST_LOG_GROWTH: Final = 100.0  # b is not stated for a burst that grows the bound by more
_WORTHWHILE: Final = 1.02  # the factor on the proved share that earns a higher floor


class _Extent(NamedTuple):
    """k steps after a delivery, √Sᵢᵢ ≤ profileᵢ·size·t_k·c. The largest entry of profile is 1."""

    profile: Matrix
    size: float


class _Inflow(NamedTuple):
    """The least b for which the envelope's sum covers what a source adds over a gap."""

    by_gap: Matrix  # for gaps of 1, 2, … steps, as far as they were checked
    in_any_gap: float
    tau_max: int

    def for_burst(self, longest_burst: int) -> float:
        gap = self.tau_max + longest_burst
        return float(self.by_gap[:gap].max()) if gap <= len(self.by_gap) else self.in_any_gap


class _Source:
    """Follows what disturbance within ±w and noise within ±v add to the set over a gap.

    Both shrink by the factor ``fade`` at each step. The filter's own gain gives the least P, so
    the gain of the undisturbed P̄_j bounds it. With the gain fixed, the triangle inequality splits
    the set into its two parts.
    """

    def __init__(
        self,
        parameters: FilterParameters,
        witness: EllipsoidWitness,
        w: Matrix,
        v: Matrix,
        fade: float,
    ) -> None:
        self._parameters = parameters
        self._witness = witness
        self._v = v[:, None]
        self._longest_gap = longest_gap(parameters, witness.omega_a)
        self._responses = parameters.responses(w, fade, witness.omega_a, self._longest_gap)
        self._horizon = whole_horizon(parameters, witness.horizon)
        self.fade = fade
        self._relative_fade = fade / witness.omega_a
        self._widths: list[Matrix] = []  # √Sᵢᵢ of the source alone, for each k
        self._at_horizon = np.zeros((len(w), len(w)))  # a factor of k̄D/μ after K steps
        self.added: list[Matrix] = []  # b_k, for each k and from each class

    def follow(self, batch: GapBatch) -> None:
        """Take in the next gaps. Every batch must come here, in order."""
        k = batch.k
        responses = np.array(list(islice(self._responses, len(k))))
        G = factor((k / self._longest_gap)[:, None, None] * responses)
        v = self._v * self._relative_fade ** k[:, None, None, None]
        after, _ = self._parameters.correct_guarded(G[:, None], batch.M, v)
        whitened = batch.whiten @ after
        if k[0] <= self._parameters.tau_max:
            self.added.extend(spectral_norm(whitened))
        else:  # the Frobenius norm is a little larger, and far cheaper
            self.added.extend(np.linalg.norm(whitened, axis=(2, 3)))
        self._widths.extend(_widths(self._parameters, G))
        if self._horizon in k:
            self._at_horizon = factor(responses[self._horizon - k[0]])

    def inflow(self, extent: _Extent) -> _Inflow:
        """Return the b for which Σₜ b·fadeᵗ·G(t, s) covers this source, once all is followed."""
        parameters = self._parameters
        witness = self._witness
        k = np.arange(1, len(self.added))
        after_delivery = extent.size * np.max(self.added[1:], axis=1)
        before_delivery = np.max(self._widths[1:] / extent.profile, axis=1)
        by_gap = np.maximum(after_delivery, before_delivery) / self._least_sums(len(k))

        # A longer gap is blocks of K steps, each of which enlarges c, and then one of the above.
        stretched = by_gap * np.sqrt(self._longest_gap / k)
        of_last_part = stretched[tail_start(parameters, witness.gaps) :].max()
        whiten = inverse(factors(witness, parameters.model.states))
        of_block = extent.size * spectral_norm(whiten @ self._at_horizon).max() * witness.omega_a
        in_any_gap = float(max(by_gap.max(), of_last_part, of_block))
        return _Inflow(by_gap, in_any_gap, parameters.tau_max)

    def _least_sums(self, count: int) -> Matrix:
        """Return Σₜ fadeᵗ·G(t, s)/ω_a^k for k = 1 … count: first the wait, and then the losses."""
        witness = self._witness
        sums = []
        total = 0.0
        for step in range(count):
            if step < self._parameters.tau_max:
                total *= witness.omega_1 / witness.omega_a
            total += self._relative_fade**step / witness.omega_a
            sums.append(total)
        return np.array(sums)


def certify(
    parameters: FilterParameters,
    witness: EllipsoidWitness,
    rounding_gain: float,
    targets: Sequence[Target],
    tolerance: float,
) -> Certificate:
    """Check the witness, and return its certificate. Raise an InputError if it does not hold."""
    model = parameters.model
    batches = checked_gaps(parameters, witness)
    of_waits = [next(batches)]  # the batches that hold the gaps up to τ_max
    while of_waits[-1].k[-1] < parameters.tau_max:
        of_waits.append(next(batches))
    widths = np.max([_relative_widths(parameters, witness, batch) for batch in of_waits], axis=0)
    profile = np.minimum(1.0, 4 * widths / widths.max())  # with room for the longer gaps

    # The steady source is the disturbance and the noise or, where there is none, the floor.
    w, v = _rounding_of_setpoints(parameters, targets)
    w = w + model.padded(model.disturbance)
    v = v + model.padded(model.noise)
    steady = _Source(parameters, witness, w, v, fade=1.0)
    of_estimate = [
        _rounding_of_estimate(parameters, witness, profile, rho)
        for rho in _memories(parameters, witness)
    ]

    size = 0.0
    for batch in chain(of_waits, batches):
        size = max(size, float((_relative_widths(parameters, witness, batch) / profile).max()))
        for source in (steady, *of_estimate):
            source.follow(batch)
    extent = _Extent(profile, size)
    steady_inflow = steady.inflow(extent)

    def floors_from(source: _Source) -> list[Floor]:
        feedback = source.inflow(extent)
        floors = []
        for burst in _floor_bursts(parameters, witness):
            level = 0.0 if model.noisy else steady_inflow.for_burst(burst)  # b has the floor in it
            floors.append(Floor(burst, level, feedback.for_burst(burst), source.fade))
        return floors

    inflow = []
    ultimate_bound = 0.0
    ultimate_state_bound = 0.0
    if model.noisy:
        inflow = [(burst, steady_inflow.for_burst(burst)) for burst in _inflow_bursts(witness)]
        ultimate_bound, ultimate_state_bound = ultimate_bounds(
            parameters, witness, w, v, tolerance, rounding_gain
        )
    start = _starting_size(witness, model.states, of_waits[0])
    certificate = Certificate(
        omega_1=witness.omega_1,
        omega_a=witness.omega_a,
        max_duty=max_duty(witness.omega_1, witness.omega_a),
        gain=size * float(start + steady.added[0].max() / model.x0_bound),
        ultimate_bound=ultimate_bound,
        ultimate_state_bound=min(ultimate_state_bound, sys.float_info.max),
        state_gain=peak_gain(model, parameters.K),
        inflow=inflow,
        floors=floors_from(of_estimate[0]),
    )
    for source in of_estimate[1:]:
        other = structs.replace(certificate, floors=floors_from(source))
        if _share_in_long_bursts(other) > _WORTHWHILE * _share_in_long_bursts(certificate):
            certificate = other
    return with_input_bounds(certificate, model, parameters.K, targets, parameters.deadline)


def doubled(certificate: Certificate) -> Certificate:
    """Return the certificate of an estimate anywhere in the set, which errs twice as far (17)."""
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


def _starting_size(witness: EllipsoidWitness, states: int, first_batch: GapBatch) -> float:
    """Return a c with P ⪯ c² P̄_j at the start, for some j and for each unit of ``x0_bound``."""
    of_unit_ball = spectral_norm(inverse(factors(witness, states)))
    # The first delivery may come at step 0, after no gap at all, and that may enlarge c.
    by_first_delivery = np.maximum(1.0, np.exp(first_batch.log_ratios[0]))
    return float((by_first_delivery * of_unit_ball).min() * np.sqrt(states))


def _inflow_bursts(witness: EllipsoidWitness) -> list[int]:
    log_growth = np.log(witness.omega_a)
    return [burst for burst in _INFLOW_BURSTS if burst * log_growth < _LARGEST_LOG_GROWTH]


def _floor_bursts(parameters: FilterParameters, witness: EllipsoidWitness) -> list[int]:
    """Return the bursts that get a floor. The last is the longest that the witness covers."""
    longest = int(longest_gap(parameters, witness.omega_a)) - parameters.tau_max
    shorter = [burst for burst in _FLOOR_BURSTS if burst < longest]
    return [*shorter, ANY_BURST if longest >= MAX_STEPS else longest]


def _rounding_of_setpoints(
    parameters: FilterParameters, targets: Sequence[Target]
) -> tuple[Matrix, Matrix]:
    """Return what the nodes add to w and v for the steady states, and for x̂'s way to them."""
    model = parameters.model
    rounding = parameters.rounding
    w, v = setpoint_rounding(model, rounding, targets)
    if not targets:
        return w, v
    offsets = largest_offsets(model, parameters.K, targets)
    estimate = reachable_box(model.A + model.B @ parameters.K, model.B * offsets)
    return w + rounding.waiting @ estimate, v + rounding.output @ estimate


def _memories(parameters: FilterParameters, witness: EllipsoidWitness) -> list[float]:
    """Return the usual ρ for the floors, and then a lower one if that may prove a higher share.

    Any rate above that of A + BK is valid. In long bursts the share rests on the slower of ρ and
    ω₁. But a low ρ raises the floor, above all over a long wait.
    """
    closed_loop = parameters.model.A + parameters.model.B @ parameters.K
    usual = memory(closed_loop, parameters.tau_max)
    radius = spectral_radius(closed_loop)
    keeps_enough_in_a_wait = 0.01 ** (1 / (parameters.tau_max + parameters.deadline))
    lower = max(radius + 0.05 * (1 - radius), witness.omega_1, keeps_enough_in_a_wait)
    return [usual, lower] if lower < usual else [usual]


def _share_in_long_bursts(certificate: Certificate) -> float:
    return proved_share_in_bursts(certificate, certificate.longest_burst) or 0.0


def _rounding_of_estimate(
    parameters: FilterParameters, witness: EllipsoidWitness, profile: Matrix, rho: float
) -> _Source:
    """Return what the nodes allow for the rounding of x̂, for each unit of a Floor's X.

    x̂ jumps by e⁻ − e⁺ at each delivery, and decays under A + BK in between, faster than ρ.
    Under a deadline, each jump first grows under A.
    """
    model = parameters.model
    rounding = parameters.rounding
    errors_in_a_jump = 1 + 1 / np.sqrt(1 - parameters.lambda_)  # that before, and that after
    jump = errors_in_a_jump * (growth_in_flight(model, parameters.deadline) @ profile)
    # A wait's allowance is fixed at its start, and does not fade before its end.
    fade_in_a_wait = rho ** (parameters.tau_max + parameters.deadline)
    estimate = peak_response((model.A + model.B @ parameters.K) / rho, jump) / fade_in_a_wait
    w = rounding.waiting @ estimate
    v = rounding.output @ estimate
    return _Source(parameters, witness, w, v, fade=rho)


def _widths(parameters: FilterParameters, G: Matrix) -> Matrix:
    """Return √Sᵢᵢ, from a factor G of P + kD/μ."""
    return parameters.widths(G)[..., 0]


def _relative_widths(
    parameters: FilterParameters, witness: EllipsoidWitness, batch: GapBatch
) -> Matrix:
    """Return, for each state, the most that √Sᵢᵢ/t_k reaches in these gaps."""
    # G is already divided by ω_a^k, and this turns that into t_k.
    to_target = (witness.omega_a / witness.omega_1) ** np.minimum(batch.k, parameters.tau_max)
    most: Matrix = (_widths(parameters, batch.G) * to_target[:, None, None]).max(axis=(0, 1))
    return most
