"""The probability of independent losses at which a linear loop's mean square diverges."""

import math
from bisect import bisect_left
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..linear.decay import spectral_radius
from .coordinates import Coordinates, contracting_factor
from .gaps import Rounded, powers_of
from .inequalities import Decrease, Witness, is_proof
from .switched import Mode, SwitchedLoop
from .symmetric import congruence, packed, packed_length, unpacked

MOST_UNKNOWNS: Final = 2100  # of a linear system in the entries of symmetric matrices
_MOST_PLANNED: Final = 2000  # lost samples, that the actuator's plan covers
_SCANNED: Final = 100  # probabilities, where a loss has several matrices
_PLACES_IN_A_CELL: Final = 10**9  # of that grid, among which a bisection then chooses
_SHARES_BELOW: Final = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1)  # the crossing, where a proof is tried


class Critical(NamedTuple):
    proved: float | None  # the mean square is bounded at this, just below the first crossing,
    breaks: float | None  # and not just above this


class SampleMaps(NamedTuple):
    """The map of a delivered sample, and that of each lost one in a burst. The last repeats."""

    delivered: Matrix
    losses: list[Matrix]
    error: float = 0.0  # bounds the 2-norm of the rounding in each

    def rescaled(self) -> "SampleMaps":
        """Return it in coordinates in which a delivery shrinks z."""
        coordinates = Coordinates.of(contracting_factor(self.delivered))
        matrices = np.array([self.delivered, *self.losses])
        moved = coordinates.both_of(Rounded(matrices, np.full(len(matrices), self.error)))
        return SampleMaps(moved.matrices[0], list(moved.matrices[1:]), float(moved.errors.max()))


def sample_maps_of(loop: SwitchedLoop) -> SampleMaps | None:
    """Return the loop's maps from sample to sample; None if they are too many or too large."""
    length = loop.steps_per_loss
    planned, rest = divmod(loop.horizon, length)
    if packed_length(loop.size) > MOST_UNKNOWNS or planned > _MOST_PLANNED:
        return None

    def power(mode: Mode, exponent: int) -> Rounded:
        return powers_of(mode.F, exponent, np.inf).last()

    products = [
        power(loop.held, loop.period - 1).times(power(loop.delivered, 1)),
        power(loop.lost, length),
        power(loop.fallback, length - rest).times(power(loop.lost, rest)),
        power(loop.fallback, length),
    ]
    if loop.period == length == 1:  # these are the loop's own matrices, with no product
        products = [each._replace(errors=np.zeros(1)) for each in products]
    delivered, with_plan, running_out, with_no_plan = (each.matrices[0] for each in products)
    losses = [with_plan] * planned
    if rest:
        losses.append(running_out)
    return SampleMaps(
        delivered, [*losses, with_no_plan], max(float(each.errors[0]) for each in products)
    )


def work_for(maps: SampleMaps) -> float:
    """Return the work of ``critical_probability``."""
    unknowns = packed_length(len(maps.delivered))
    if len(maps.losses) == 1:
        return 0.01 + 4e-10 * unknowns**3
    return 1.3 * _SCANNED * (1e-3 + 1e-10 * (5 + 2 * math.log2(len(maps.losses))) * unknowns**3)


def critical_probability(maps: SampleMaps) -> Critical:
    """Return the critical probability, from both sides. Each is confirmed by itself."""
    if spectral_radius(maps.delivered) >= 1:
        return Critical(None, 0.0)
    # A badly scaled loop needs new coordinates. Another is proved better without their rounding.
    rescaled = maps.rescaled()
    if len(maps.losses) == 1:
        crossing = first_crossing(rescaled.losses[0], rescaled.delivered)
    else:
        crossing = _first_crossing_by_scan(rescaled)
    proved = None
    for share in _SHARES_BELOW:
        below = crossing * (1 - share)
        if _is_proved_at(maps, below) or _is_proved_at(rescaled, below):
            proved = below
            break
    above = crossing * (1 + 1e-6)
    diverges = above < 1 - 1e-4 and not _seems_stable_at(rescaled, above)
    return Critical(proved, crossing if diverges else None)


def first_crossing(lost: Matrix, delivered: Matrix) -> float:
    """Return the least p at which p F₀⊗F₀ + (1 − p) F₁⊗F₁ has the eigenvalue 1, or else 1."""
    if spectral_radius(delivered) >= 1:
        return 0.0
    of_loss = congruence(lost)
    of_delivery = congruence(delivered)
    pencil = np.linalg.solve(np.eye(len(of_loss)) - of_delivery, of_loss - of_delivery)
    inverses = np.linalg.eigvals(pencil)
    is_real = np.abs(inverses.imag) < 1e-6 * np.abs(inverses)
    return float(1 / inverses.real[is_real].max(initial=1))


def _first_crossing_by_scan(maps: SampleMaps) -> float:
    """Return the first unstable probability on a grid, refined by a bisection below it."""
    grid = range(1, _SCANNED + 1)
    first = next((k for k in grid if not _seems_stable_at(maps, k / _SCANNED)), _SCANNED)

    def probability(place: int) -> float:
        return (first - 1 + place / _PLACES_IN_A_CELL) / _SCANNED

    def is_unstable(place: int) -> bool:
        return not _seems_stable_at(maps, probability(place))

    return probability(bisect_left(range(_PLACES_IN_A_CELL), True, key=is_unstable))


def _cost_after_delivery(maps: SampleMaps, p: float) -> tuple[Matrix, Matrix]:
    """Return the P of the mean of Σ ‖z‖² just after a delivery, and in a burst that has no plan.

    They solve Pᵢ = p Lᵢᵀ Pᵢ₊₁ Lᵢ + (1 − p) Dᵀ P₀ D + I, and are positive only in a stable loop.
    """
    identity = packed(np.eye(len(maps.delivered)))
    same = np.eye(len(identity))
    of_delivery = (1 - p) * congruence(maps.delivered.T)
    of_last = p * congruence(maps.losses[-1].T)
    if len(maps.losses) == 1:
        P = unpacked(np.array(np.linalg.solve(same - of_last - of_delivery, identity)))
        return P, P
    # Each Pᵢ is a map of the same matrix, (1 − p) Dᵀ P₀ D + I. The last has this map:
    to_last = np.linalg.inv(same - of_last)
    to_first = same + p * congruence(maps.losses[-2].T) @ to_last
    power, total = _power_and_sum(p * congruence(maps.losses[0].T), len(maps.losses) - 2)
    to_first = total + power @ to_first
    first = np.linalg.solve(same - to_first @ of_delivery, to_first @ identity)
    return unpacked(np.array(first)), unpacked(to_last @ (of_delivery @ first + identity))


def _power_and_sum(M: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """Return M to the power ``count``, and the sum of all its lower powers."""
    power = np.eye(len(M))
    total = np.zeros(M.shape)
    for bit in f"{count:b}":
        total = total + power @ total
        power = power @ power
        if bit == "1":
            total = total + power
            power = power @ M
    return power, total


def _seems_stable_at(maps: SampleMaps, p: float) -> bool:
    """Return whether the mean square is bounded at this probability, with no check of rounding."""
    try:
        with np.errstate(all="ignore"):
            return all(np.linalg.eigvalsh(P)[0] > 0 for P in _cost_after_delivery(maps, p))
    except np.linalg.LinAlgError:
        return False


def _is_proved_at(maps: SampleMaps, p: float) -> bool:
    """Return whether the checker confirms that V falls in the mean, at each place in a burst.

    The mean over both outcomes is written as one step onto two copies of z.
    """
    try:
        first, last = _cost_after_delivery(maps, p)
    except np.linalg.LinAlgError:
        return False
    n = len(first)
    delivered = math.sqrt(1 - p) * maps.delivered
    P = [last]
    for loss in reversed(maps.losses[1:-1]):
        earlier = p * loss.T @ P[0] @ loss + delivered.T @ first @ delivered + np.eye(n)
        P.insert(0, (earlier + earlier.T) / 2)
    if len(maps.losses) > 1:
        P.insert(0, first)

    zeros = np.zeros((n, n))
    claims = [
        Decrease(
            before={place: 1},
            after={min(place + 1, len(P) - 1): 1},
            F=np.block([[math.sqrt(p) * loss, zeros], [delivered, zeros]]),
            error=maps.error,
        )
        for place, loss in enumerate(maps.losses)
    ]
    on_both_copies = [np.block([[each, zeros], [zeros, first]]) for each in P]
    return is_proof(claims, Witness(np.array(on_both_copies), []))
