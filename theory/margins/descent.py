"""Searches for quadratic functions under which every member of a family shrinks z the most.

How it works. Under given functions, each member grows z by some factor. The *excess* is the largest
logarithm of such a factor, over that member's weight. A round solves a small program, on the worst
members so far, for functions with a lower excess. This is Dinkelbach's method, with cutting planes.
"""

from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Integers, Matrix
from ..work import WorkLimit
from .conic import Inequality, widest_margin
from .coordinates import Coordinates
from .families import Family
from .inequalities import Decrease, Witness, is_proof

_MOST_ROUNDS: Final = 50
_LEAST_CHANGE: Final = 0.01  # no P falls below this multiple of itself in one round
_ROUNDS_KEPT: Final = 4  # after which an inequality that has room to spare is dropped
_ROOM_TO_SPARE: Final = 0.2  # in the logarithm of its factor
_MEMBERS_AT_ONCE: Final = 2000
_ROUNDING: Final = 1e-12
_MOST_STALLS: Final = 3  # rounds in a row that gain nothing
_ROUNDS_OF_HOPE: Final = 15  # at the present gain, within which the excess must become useful
_NEW_MEMBERS: Final = 12  # for each class, that a look at every member adds to those tried
_NEW_INEQUALITIES: Final = 2  # between each two classes, in a round


class _Edge(NamedTuple):
    """One inequality: a member, after a member of some class."""

    before: int  # the class of the member before
    member: int


def work_of_norms(count: int, size: int) -> float:
    """Return the work of the 2-norms of this many matrices."""
    return count * (1e-6 + 8e-8 * size**2 + 1e-9 * size**3)


class Descent:
    """One search, from the functions that it is given.

    ``factors`` has an R for each class, or one for all. The class's function is ‖R z‖².
    ``weights`` has a number for each member, such as its steps.
    """

    def __init__(self, family: Family, weights: Matrix, factors: Matrix, limit: WorkLimit) -> None:
        self._family = family
        self._weights = weights
        self._limit = limit
        self._tried = family.tried
        self._idle_rounds: dict[_Edge, int] = {}  # for each inequality of the program
        self._has_seen_all = False  # whether the excess is that of every member
        self.factors = np.array(np.broadcast_to(factors, (family.class_count, *factors.shape[1:])))
        self.excess = self._note_worst(self.factors)

    def lower(self, goal: float, precision: float, hopeless: float = np.inf) -> None:
        """Lower the excess until it is below ``goal``, or falls by less than ``precision``.

        It also gives up once the excess is not going to get below ``hopeless``.
        """
        stalls = 0
        boldness = 2.0  # a round aims this many times the last gain below the excess
        stride = 0.0  # by which the next round aims below the excess
        for _ in range(_MOST_ROUNDS):
            seems_done = self.excess < goal or stalls >= _MOST_STALLS
            if seems_done and not self._finds_worse_members(precision):
                return
            inequalities = self._inequalities(self.excess - stride)
            solution = widest_margin(
                inequalities, self._family.class_count, _LEAST_CHANGE, self._limit
            )
            if solution is None:
                return
            if stride > 0 and solution.margin <= 0:  # it aimed too low
                stride = 0.0
                boldness = boldness / 2 if boldness > 0.5 else 0.0
                continue

            before = self.excess
            has_new_inequality = self._move_towards(solution.P)
            gain = before - self.excess
            promise = max(stride + solution.margin, gain)
            if self.excess - _ROUNDS_OF_HOPE * promise > hopeless:
                return
            if promise < precision:
                stalls = _MOST_STALLS
            elif gain < precision and not has_new_inequality:
                stalls += 1
            else:
                stalls = 0
            stride = max(0.0, min(boldness * gain, 0.6 * (self.excess - goal)))

    def proved_excess(self, room: float) -> float | None:
        """Return an excess that the checker has passed for every member; None if it passes none."""
        self._finds_worse_members(0.0)
        for more in (room, 30 * room, 1000 * room):
            if self.is_proof(self.excess + more):
                return self.excess + more
        return None

    def is_proof(self, excess: float) -> bool:
        """Return whether the checker confirms that no member has this excess."""
        family = self._family
        size = len(self.factors[0])
        self._limit.spend(3 * work_of_norms(family.class_count * family.maps.length, size))
        coordinates = [Coordinates.of(factor) for factor in self.factors]
        witness = Witness(np.eye(size)[None], [])  # in its own coordinates, each P is I
        with np.errstate(all="ignore"):
            shrink = np.exp(-excess * self._weights) * (1 + 1e-12)  # the last covers exp's rounding
        for number, after in enumerate(coordinates):
            for rows in _in_parts(np.flatnonzero(family.classes == number)):
                maps = family.maps.at(rows)
                claims = []
                for before in coordinates:
                    F, errors = after.results_of(before.arguments_of(maps))
                    F = F * shrink[rows, None, None]
                    claims.append(Decrease({0: 1}, {0: 1}, F, error=errors * shrink[rows]))
                if not is_proof(claims, witness):
                    return False
        return True

    def _move_towards(self, P: Matrix) -> bool:
        """Take these functions if they are better, or else a part of the way to them.

        They are in the coordinates of the present ones. Return whether they broke a new inequality.
        """
        known = set(self._idle_rounds)
        for share in (1.0, 0.5, 0.2):
            between = share * P + (1 - share) * np.eye(P.shape[1])
            try:
                factors = np.linalg.cholesky(between).swapaxes(1, 2) @ self.factors
            except np.linalg.LinAlgError:
                continue
            if share == 1:
                excess = self._note_worst(factors)
            else:
                excess = float(self._excesses(factors, self._tried).max())
            if excess < self.excess:
                self.factors = factors
                self.excess = excess
                self._has_seen_all = False
                break
        return not known.issuperset(self._idle_rounds)

    def _finds_worse_members(self, precision: float) -> bool:
        """Look at every member. Return whether one that was not tried raises the excess."""
        every_member = np.arange(self._family.maps.length)
        if self._has_seen_all or len(every_member) == len(self._tried):
            return False
        by_part = [self._excesses(self.factors, rows) for rows in _in_parts(every_member)]
        excesses = np.hstack(by_part)
        worst = [_highest_peaks(each, _NEW_MEMBERS) for each in excesses]
        self._tried = np.union1d(self._tried, np.concatenate(worst))
        before = self.excess
        self.excess = self._note_worst(self.factors)
        self._has_seen_all = True
        return self.excess > before + precision

    def _excesses(self, factors: Matrix, rows: Integers) -> Matrix:
        """Return the excess of each of these members (a column) after each class (a row)."""
        maps = self._family.maps
        classes = self._family.classes[rows]
        self._limit.spend(work_of_norms(len(factors) * len(rows), len(factors[0])))
        inverses = np.linalg.inv(factors)
        moved = factors[classes] @ maps.matrices[rows] @ inverses[:, None]
        squares = np.linalg.eigvalsh(moved.swapaxes(-1, -2) @ moved)[..., -1]
        doubt = _stretches(factors)[:, classes] * (maps.errors[rows] + _ROUNDING)
        growth = np.sqrt(np.abs(squares)) + doubt
        excesses: Matrix = np.log(np.maximum(growth, 1e-300)) / self._weights[rows]
        return excesses

    def _note_worst(self, factors: Matrix) -> float:
        """Put the worst members between each two classes into the program. Return the excess."""
        excesses = self._excesses(factors, self._tried)
        column_of = {member: column for column, member in enumerate(self._tried.tolist())}
        known = {edge: excesses[edge.before, column_of[edge.member]] for edge in self._idle_rounds}
        level = max(known.values(), default=-np.inf)

        # Drop the inequalities that have long had room to spare.
        for edge, excess in known.items():
            is_idle = (level - excess) * self._weights[edge.member] > _ROOM_TO_SPARE
            self._idle_rounds[edge] = self._idle_rounds[edge] + 1 if is_idle else 0
            if self._idle_rounds[edge] > _ROUNDS_KEPT:
                del self._idle_rounds[edge]

        # Add those that are worse than any in the program.
        classes = self._family.classes[self._tried]
        for before, after in np.ndindex(len(factors), len(factors)):
            columns = np.flatnonzero(classes == after)
            for column in columns[_highest_peaks(excesses[before, columns], _NEW_INEQUALITIES)]:
                if excesses[before, column] > level:
                    self._idle_rounds[_Edge(before, int(self._tried[column]))] = 0
        return float(excesses.max())

    def _inequalities(self, aim: float) -> list[Inequality]:
        """Return the program for the excess ``aim``, in the coordinates of the best functions.

        A margin is then, to first order, the amount by which the excess can fall below it.
        """
        inverses = np.linalg.inv(self.factors)
        stretches = _stretches(self.factors)
        inequalities = []
        for before, member in sorted(self._idle_rounds):
            after = int(self._family.classes[member])
            weight = float(self._weights[member])
            F = self.factors[after] @ self._family.maps.matrices[member] @ inverses[before]
            size = max(float(np.linalg.norm(F, 2)), 1e-300)
            doubt = stretches[before, after] * (self._family.maps.errors[member] + _ROUNDING)
            F = F * (1 + doubt / size) * np.exp(-aim * weight)
            slope = 2 * weight * float(np.linalg.norm(F, 2)) ** 2
            inequalities.append(Inequality({before: 1}, {after: 1}, F, slope))
        return inequalities


def _in_parts(rows: Integers) -> list[Integers]:
    return np.array_split(rows, len(rows) // _MEMBERS_AT_ONCE + 1)


def _highest_peaks(values: Matrix, count: int) -> Integers:
    """Return the places of the highest local maxima."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return peaks[np.argsort(-values[peaks], kind="stable")[:count]]


def _stretches(factors: Matrix) -> Matrix:
    """Return about how much room the checker wants for an error of 1, from each class to each."""
    before = np.linalg.norm(np.linalg.inv(factors), axis=(1, 2))
    after = np.linalg.norm(factors, axis=(1, 2))
    stretches: Matrix = 1.5 * len(factors[0]) * np.outer(before, after)
    return stretches
