"""The maps from one delivery to the next, each with a bound on the rounding in it."""

import math
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Flags, Integers, Matrix
from ..linear.arithmetic import EPSILON
from ..linear.decay import spectral_radius
from .switched import SwitchedLoop

_HUGE: Final = 1e12  # a power of this size is not multiplied further
_MOST_STEPS: Final = 20_000  # in one burst
_MOST_NUMBERS: Final = 6 * 10**6  # in one stack
_SETTLED: Final = 1e-11  # the share of its motion that is left when a burst counts as endless
_NEARLY_THE_SAME: Final = 1e-5


class Rounded(NamedTuple):
    """A stack of computed matrices. Each is within its error of the true one, in the 2-norm."""

    matrices: Matrix
    errors: Matrix

    @classmethod
    def exactly(cls, matrix: Matrix) -> "Rounded":
        return cls(matrix[None], np.zeros(1))

    @property
    def length(self) -> int:
        return len(self.errors)

    def at(self, rows: slice | Integers | list[int]) -> "Rounded":
        return Rounded(self.matrices[rows], self.errors[rows])

    def last(self) -> "Rounded":
        return self.at(slice(-1, None))

    def sizes(self) -> Matrix:
        """Return a bound on the norm of each true matrix."""
        sizes: Matrix = np.linalg.norm(self.matrices, axis=(1, 2)) + self.errors
        return sizes

    def times(self, right: "Rounded") -> "Rounded":
        """Return the products, matrix by matrix. A stack of one serves for every matrix."""
        sizes = self.sizes()
        right_sizes = right.sizes()
        rounding = rounding_of_product(self.matrices.shape[2]) * sizes * right_sizes
        errors = self.errors * right_sizes + sizes * right.errors + rounding
        return Rounded(self.matrices @ right.matrices, errors)

    def followed_by(self, more: "Rounded") -> "Rounded":
        matrices = np.concatenate([self.matrices, more.matrices])
        return Rounded(matrices, np.concatenate([self.errors, more.errors]))


def rounding_of_product(size: int) -> float:
    """Bounds the error of a product of two matrices, as a share of that of their F-norms."""
    return (4 * size + 100) * EPSILON


def powers_of(F: Matrix, highest: int, largest: float = _HUGE, error: float = 0.0) -> Rounded:
    """Return I, F, F², … up to the ``highest`` power, or to the first that passes ``largest``.

    F itself may be off by ``error``. The error of each product is moved on by all the later ones.
    """
    powers = [np.eye(len(F))]
    sizes = np.ones(highest + 1)
    errors = np.zeros(highest + 1)
    share = rounding_of_product(len(F)) * np.linalg.norm(F) + error
    with np.errstate(all="ignore"):
        for k in range(1, highest + 1):
            if not sizes[k - 1] < largest:
                break
            power = F @ powers[-1]
            errors[k] = share * (sizes[:k] @ sizes[k - 1 :: -1])
            sizes[k] = np.sqrt(np.vdot(power, power)) + errors[k]
            powers.append(power)
    return Rounded(np.array(powers), errors[: len(powers)])


def powers_of_rounded(F: Rounded, highest: int) -> Rounded:
    """As ``powers_of``, for a stack of one stable matrix. Its errors may still grow huge."""
    return powers_of(F.matrices[0], highest, error=float(F.errors[0]))


def entries_read(loop: SwitchedLoop) -> Flags:
    """Return which entries of z a delivery reads. No other carries news from gap to gap."""
    return np.array(np.vstack([loop.delivered.F, loop.delivered.H]).any(axis=0))


def most_steps_in_burst(loop: SwitchedLoop) -> int:
    return min(_MOST_STEPS, _MOST_NUMBERS // loop.size**2)


def gaps_up_to(loop: SwitchedLoop, longest: int) -> Rounded:
    """Return G_d for each burst d up to ``longest``, on the entries that a delivery reads.

    The stack ends early where it would take too much memory, or where the maps grow huge.
    """
    steps = min(longest * loop.steps_per_loss, most_steps_in_burst(loop))
    into_burst = _into_burst(loop, steps).at(slice(None, None, loop.steps_per_loss))
    return _on_entries_read(loop, into_burst)


def gaps_of_any_length(loop: SwitchedLoop) -> Rounded | None:
    """Return G_d up to a d whose error also covers every longer burst; None if there is none.

    In a burst some entries of z stay exactly as they are. If the rest are stable under the map S,
    then all that z can still move is Σ Sⁱ times its last move.
    """
    F = loop.fallback.F
    moves = (np.eye(loop.size) != F).any(axis=1)
    S = F[np.ix_(moves, moves)] if moves.any() else np.zeros((1, 1))
    radius = spectral_radius(S)
    room = most_steps_in_burst(loop) - loop.horizon - loop.steps_per_loss
    if radius >= 1 or room < 1:
        return None
    settling = int(np.log(_SETTLED) / np.log(max(radius, 0.1))) + 2 * loop.size
    sizes = powers_of(S, min(settling, room)).sizes()
    if sizes[-1] > 100 * _SETTLED and settling < room:  # a repeated pole settles later
        sizes = powers_of(S, min(2 * settling, room)).sizes()
    if not sizes[-1] < 0.5:
        return None
    sum_of_all_powers = 2 * sizes.sum()  # each further block of powers is under half the last

    longest = math.ceil((loop.horizon + len(sizes)) / loop.steps_per_loss)
    into_burst = _into_burst(loop, longest * loop.steps_per_loss)
    if into_burst.length <= longest * loop.steps_per_loss:
        return None
    before, last = into_burst.matrices[-2:]
    last_move = np.linalg.norm(last - before) + into_burst.errors[-2:].sum()
    gaps = _on_entries_read(loop, into_burst.at(slice(None, None, loop.steps_per_loss)))
    gaps.errors[-1] += 2 * sum_of_all_powers * last_move
    return gaps


def without_repeats(gaps: Rounded) -> Rounded:
    """Return gaps of any length, with one for all those at the end that are nearly the same."""
    distances = np.linalg.norm(gaps.matrices - gaps.matrices[-1], axis=(1, 2)) + gaps.errors
    from_here_on = np.maximum.accumulate(distances[::-1])[::-1]
    is_near_the_last = from_here_on <= max(_NEARLY_THE_SAME, min(2 * from_here_on[-1], 1e-3))
    if not is_near_the_last.any():
        return gaps
    first = max(1, int(np.argmax(is_near_the_last)))
    for_the_rest = Rounded(gaps.matrices[-1:], from_here_on[[first]])
    return gaps.at(slice(first)).followed_by(for_the_rest)


def _into_burst(loop: SwitchedLoop, steps: int) -> Rounded:
    """Return the maps from a delivery to each of the first ``steps`` steps of its burst."""
    delivery = Rounded.exactly(loop.delivered.F[:, entries_read(loop)])
    until_due = powers_of(loop.held.F, loop.period - 1, np.inf).last().times(delivery)
    planned = powers_of(loop.lost.F, min(steps, loop.horizon)).times(until_due)
    if planned.length <= loop.horizon:
        return planned
    unplanned = powers_of(loop.fallback.F, steps - loop.horizon).at(slice(1, None))
    return planned.followed_by(unplanned.times(planned.last()))


def _on_entries_read(loop: SwitchedLoop, maps: Rounded) -> Rounded:
    return Rounded(maps.matrices[:, entries_read(loop)], maps.errors.copy())
