"""Searches for quadratic functions under which every gap of a family shrinks z the most.

How it works. The gaps fall into classes, and z is measured by the function of the last gap's class.
Under given functions, each gap grows z by some factor. The *excess* is the largest logarithm of
such a factor, over that gap's weight. A round solves a small program, on the worst gaps so far, for
functions with a lower excess. This is Dinkelbach's method, with cutting planes.
"""

from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Integers, Matrix
from ..work import WorkLimit
from .conic import Inequality, widest_margin
from .gaps import Rounded
from .inequalities import Decrease, Witness, is_proof
from .solver import lyapunov_basis

_MOST_ROUNDS: Final = 60
_TRIED_IN_A_ROUND: Final = 120  # gaps, about; the others count only in the last check
_LEAST_CHANGE: Final = 0.02  # no P falls below this multiple of itself in one round
_ROUNDS_KEPT: Final = 3  # after which an inequality with much slack is dropped


class Family(NamedTuple):
    gaps: Rounded  # the first has no loss, and must be stable
    weights: Matrix  # for each gap, positive
    classes: Integers  # for each gap, from 0 and never falling


class _Edge(NamedTuple):
    before: int  # the class of the gap before
    gap: int


def work_of_norms(count: int, size: int) -> float:
    """Return the work of the 2-norms of this many matrices."""
    return count * (2e-6 + 1.2e-7 * size**2 + 1.5e-9 * size**3)


class Descent:
    """``factors`` has the R of each class, whose function is ‖R z‖². By default it is Lyapunov's."""

    def __init__(self, family: Family, limit: WorkLimit, factors: Matrix | None = None) -> None:
        self._family = family
        self._limit = limit
        self._count = int(family.classes[-1]) + 1
        if factors is None:
            factors = lyapunov_basis(family.gaps.matrices[0])[None]
        self.factors = np.array(np.broadcast_to(factors, (self._count, *factors.shape[1:])))
        self._tried = _spread_over(family.classes)
        self._idle_rounds: dict[_Edge, int] = {}  # for each inequality of the program
        self.excess = self._note_worst(self.factors)

    def lower(self, goal: float, precision: float, gives_up_above: float = np.inf) -> None:
        """Improve the functions until the excess is below ``goal``, or can fall by no more than
        ``precision``, or cannot get below ``gives_up_above``."""
        for _ in range(_MOST_ROUNDS):
            if self.excess < goal and not self._finds_worse_gaps(precision):
                return
            solution = widest_margin(self._inequalities(), self._count, _LEAST_CHANGE, self._limit)
            if solution is None:
                return
            promised = solution.margin
            if promised < precision or self.excess - 8 * promised > gives_up_above:
                if self.excess > gives_up_above or not self._finds_worse_gaps(precision):
                    return
                continue
            try:
                change = np.linalg.cholesky(solution.P).swapaxes(1, 2)
            except np.linalg.LinAlgError:
                return
            self._move_towards(change @ self.factors, solution.P)

    def proved_excess(self, room: float) -> float | None:
        """Return an excess that the checker has passed for every gap; None if it passes none."""
        self._finds_worse_gaps(0.0)
        for more in (room, 10 * room, 100 * room):
            if self.is_proof(self.excess + more):
                return self.excess + more
        return None

    def is_proof(self, excess: float) -> bool:
        """Return whether the checker confirms that no gap has this excess."""
        gaps, weights, classes = self._family
        self._limit.spend(3 * work_of_norms(self._count * gaps.length, len(self.factors[0])))
        with np.errstate(all="ignore"):
            shrink = np.exp(-excess * weights) * (1 + 1e-12)  # the factor covers exp's rounding
            F = gaps.matrices * shrink[:, None, None]
            errors = gaps.errors * shrink
        claims = [
            Decrease({before: 1}, {after: 1}, F[classes == after], error=errors[classes == after])
            for before in range(self._count)
            for after in range(self._count)
        ]
        P = self.factors.swapaxes(1, 2) @ self.factors
        return is_proof(claims, Witness((P + P.swapaxes(1, 2)) / 2, []))

    def _move_towards(self, factors: Matrix, change: Matrix) -> None:
        """Take these factors if they are better, or else try a part of the way."""
        excess = self._note_worst(factors)
        for share in (0.5, 0.2):
            if excess < self.excess:
                break
            between = share * change + (1 - share) * np.eye(change.shape[1])
            factors = np.linalg.cholesky(between).swapaxes(1, 2) @ self.factors
            excess = float(self._excesses(factors, self._tried).max())
        if excess < self.excess:
            self.factors = factors
            self.excess = excess

    def _finds_worse_gaps(self, precision: float) -> bool:
        """Look at every gap. Return whether one that was not tried raises the excess."""
        every_gap = np.arange(self._family.gaps.length)
        if len(every_gap) == len(self._tried):
            return False
        worst = self._excesses(self.factors, every_gap).argmax(axis=1)
        self._tried = np.union1d(self._tried, worst)
        before = self.excess
        self.excess = self._note_worst(self.factors)
        return self.excess > before + precision

    def _excesses(self, factors: Matrix, rows: Integers) -> Matrix:
        """For each class before, and each of these gaps."""
        gaps, weights, classes = self._family
        self._limit.spend(work_of_norms(self._count * len(rows), len(factors[0])))
        inverses = np.linalg.inv(factors)
        moved = factors[classes[rows]] @ gaps.matrices[rows] @ inverses[:, None]
        squares = np.linalg.eigvalsh(moved.swapaxes(-1, -2) @ moved)[..., -1]
        stretch = np.outer(_norms(inverses), _norms(factors)[classes[rows]])
        growth = np.sqrt(np.abs(squares)) + stretch * gaps.errors[rows]
        excesses: Matrix = np.log(np.maximum(growth, 1e-300)) / weights[rows]
        return excesses

    def _note_worst(self, factors: Matrix) -> float:
        """Put the worst gap between each two classes into the program, and return the excess."""
        excesses = self._excesses(factors, self._tried)
        classes = self._family.classes[self._tried]
        place = {gap: column for column, gap in enumerate(self._tried.tolist())}
        known = [excesses[edge.before, place[edge.gap]] for edge in self._idle_rounds]
        highest_known = max(known, default=-np.inf)
        for edge, excess in zip(list(self._idle_rounds), known, strict=True):
            is_idle = excess < highest_known - 0.2 * np.ptp(known) and edge.gap > 0
            self._idle_rounds[edge] = self._idle_rounds[edge] + 1 if is_idle else 0
            if self._idle_rounds[edge] > _ROUNDS_KEPT:
                del self._idle_rounds[edge]
        for before in range(self._count):
            for after in range(self._count):
                columns = np.flatnonzero(classes == after)
                for column in columns[_highest_peaks(excesses[before, columns])]:
                    if excesses[before, column] > highest_known:
                        self._idle_rounds[_Edge(before, int(self._tried[column]))] = 0
        return float(excesses.max())

    def _inequalities(self) -> list[Inequality]:
        """In the coordinates of the best functions so far, and at their excess."""
        gaps, weights, classes = self._family
        inverses = np.linalg.inv(self.factors)
        inequalities = []
        for before, gap in sorted(self._idle_rounds):
            after = int(classes[gap])
            F = self.factors[after] @ gaps.matrices[gap] @ inverses[before]
            shrink = np.exp(-self.excess * weights[gap])
            inequalities.append(Inequality(before, after, shrink * F, 2 * float(weights[gap])))
        return inequalities


def _spread_over(classes: Integers) -> Integers:
    """Some of the gaps: the short ones, others ever further apart, and the ends of each class."""
    last = len(classes) - 1
    geometric = np.geomspace(1, max(last, 1), _TRIED_IN_A_ROUND).round()
    borders = np.flatnonzero(np.diff(classes))
    chosen = np.concatenate([[0, last], geometric, borders, borders + 1])
    return np.unique(chosen.clip(0, last).astype(int))


def _highest_peaks(values: Matrix) -> Integers:
    """The places of up to three local maxima."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return peaks[np.argsort(-values[peaks])[:3]]


def _norms(stack: Matrix) -> Matrix:
    norms: Matrix = np.linalg.norm(stack, 2, axis=(1, 2))
    return norms
