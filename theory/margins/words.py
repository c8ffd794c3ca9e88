"""Searches the short words of bursts for the one that does a linear loop the most harm.

A *word* is a few pairs of a burst and the deliveries after it. Played again and again, it makes z
grow by the spectral radius of its matrix in each round.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial, reduce
from typing import Final, NamedTuple, TypeAlias

import numpy as np

from ...base.arrays import Matrix
from ..linear.decay import spectral_radius
from ..work import WorkLimit
from .gaps import gaps_up_to
from .patterns import about_geometric
from .solver import lyapunov_basis
from .switched import SwitchedLoop

Word: TypeAlias = tuple[tuple[int, int], ...]

LONGEST_BURST: Final = 10_000  # that is searched, or proved short of "any"
# One burst may not raise z by more, or a run would be stopped for its first transient.
_LARGEST_TRANSIENT: Final = 1e9
_MOST_DELIVERIES: Final = 20_000
_LONGEST_WORD: Final = 8
_WIDEST_BEAM: Final = 24


class Growth(NamedTuple):
    """What one round of each of some words does."""

    log_radius: Matrix
    lost: Matrix  # in steps
    length: Matrix  # in steps


Merit: TypeAlias = Callable[[Growth], Matrix]
"""Higher for a word that does more harm."""


def work_of_radii(count: int, size: int) -> float:
    """Return the work of the eigenvalues of this many matrices."""
    return count * (4e-6 + 2.5e-7 * size**2 + 3e-9 * size**3)


class WordSearch:
    """The gaps of one loop, for bursts up to ``longest``, and the search among words of them."""

    def __init__(self, loop: SwitchedLoop) -> None:
        self.loop = loop
        gaps = gaps_up_to(loop, LONGEST_BURST).matrices
        sizes = np.linalg.norm(gaps, axis=(1, 2))
        too_large = np.flatnonzero(~(sizes <= _LARGEST_TRANSIENT * max(1, sizes[0])))
        self._gaps = gaps[: max(1, too_large[0])] if len(too_large) else gaps
        self.longest = len(self._gaps) - 1
        self.size = len(gaps[0])
        self.quiet = gaps[0]
        self.quiet_radius = spectral_radius(self.quiet)
        self._quiet_power = cache(partial(np.linalg.matrix_power, self.quiet))
        is_stable = self.quiet_radius < 1 - 1e-12
        self._basis = lyapunov_basis(self.quiet) if is_stable else np.eye(self.size)

    def matrix(self, word: Word) -> Matrix:
        """Return the map of one round."""
        with np.errstate(all="ignore"):
            factors = [self._quiet_power(deliveries - 1) @ self._gaps[d] for d, deliveries in word]
            return reduce(lambda so_far, factor: factor @ so_far, factors)

    def growth(self, words: Sequence[Word], limit: WorkLimit) -> Growth:
        """Return what one round of each of these words does."""
        return self._growth(words, np.array([self.matrix(word) for word in words]), limit)

    def growth_of_one(self, word: Word, limit: WorkLimit) -> tuple[float, float, float]:
        """Return the fields of ``Growth`` for one word."""
        growth = self.growth([word], limit)
        return float(growth.log_radius[0]), float(growth.lost[0]), float(growth.length[0])

    def pauses(self, fewest: int, count: int) -> list[int]:
        """Return numbers of deliveries to try, from ``fewest`` until the loop has settled."""
        settling = 4 / max(-math.log(max(self.quiet_radius, 0.1)), 1e-9)
        most = int(np.clip(settling, 4, _MOST_DELIVERIES))
        return [fewest - 1 + more for more in about_geometric(1, most, count)]

    def best_word(
        self, bursts: list[int], pauses: list[int], merit: Merit, enough: float, limit: WorkLimit
    ) -> Word:
        """Return the best word found, by a beam search and then by small changes.

        Its bursts are no longer than the last of ``bursts``, and its pauses no shorter than the
        first of ``pauses``. The search ends early at a merit above ``enough``.
        """
        best: Word = ((bursts[-1], pauses[0]),)
        best_merit = -math.inf
        for word in self._best_of_each_length(bursts, pauses, merit, limit):
            word, value = self.polished(word, bursts[-1], pauses[0], merit, limit)
            # A longer word makes a longer file, so it must be clearly better.
            if value > best_merit + 1e-3 * abs(value):
                best = word
                best_merit = value
            if best_merit > enough:
                break
        return best

    def polished(
        self, word: Word, longest: int, fewest: int, merit: Merit, limit: WorkLimit
    ) -> tuple[Word, float]:
        """Return the word and its merit, after changing one number at a time while that helps."""
        value = float(merit(self.growth([word], limit))[0])
        while not limit.is_reached():
            near = list(_neighbours(word, longest, fewest))
            values = merit(self.growth(near, limit))
            if not values.max() > value + 1e-6 * abs(value):
                break
            word = near[int(values.argmax())]
            value = float(values.max())
        return word, value

    def _best_of_each_length(
        self, bursts: list[int], pauses: list[int], merit: Merit, limit: WorkLimit
    ) -> Iterator[Word]:
        """Yield the best word of one pair, of two pairs, and so on, by a beam search.

        The beam keeps the words of the highest merit, by their radius and by their norm.
        """
        pairs = [(burst, pause) for burst in bursts for pause in pauses]
        factors = np.array([self.matrix((pair,)) for pair in pairs])
        work_for_a_word = work_of_radii(len(pairs), self.size)
        affordable = limit.work_left / (2.5 * _LONGEST_WORD * work_for_a_word)
        width = int(np.clip(affordable, 1, _WIDEST_BEAM))
        inverse = np.linalg.inv(self._basis)
        words: list[Word] = [()]
        products = np.eye(self.size)[None]
        for _ in range(_LONGEST_WORD):
            if not limit.allows(len(words) * work_for_a_word):
                return
            words = [(*word, pair) for pair in pairs for word in words]
            with np.errstate(all="ignore"):
                products = (factors[:, None] @ products).reshape(-1, self.size, self.size)
                log_norms = np.log(np.linalg.norm(self._basis @ products @ inverse, axis=(1, 2)))
            growth = self._growth(words, products, limit)
            by_radius = np.argsort(-merit(growth), kind="stable")
            by_norm = np.argsort(-merit(growth._replace(log_radius=log_norms)), kind="stable")
            yield words[by_radius[0]]
            kept = np.union1d(by_radius[:width], by_norm[:width])
            words = [words[row] for row in kept]
            products = products[kept]

    def _growth(self, words: Sequence[Word], products: Matrix, limit: WorkLimit) -> Growth:
        limit.spend(work_of_radii(len(words), self.size))
        is_finite = np.isfinite(products).all(axis=(1, 2), keepdims=True)
        radii = np.abs(np.linalg.eigvals(np.where(is_finite, products, 0)))
        bursts = np.array([sum(burst for burst, _ in word) for word in words])
        deliveries = np.array([sum(pause for _, pause in word) for word in words])
        lost = bursts * float(self.loop.steps_per_loss)
        log_radius = np.log(np.maximum(radii.max(axis=1), 1e-300))
        return Growth(log_radius, lost, lost + deliveries * self.loop.period)


def _neighbours(word: Word, longest: int, fewest: int) -> Iterator[Word]:
    """Yield each word that differs from this one a little, in one number."""

    def near(number: int, lowest: int, highest: int) -> list[int]:
        strides = {1, 2, 1 + number // 16, 1 + number // 4}
        moved = {number + sign * stride for stride in strides for sign in (-1, 1)}
        return sorted({min(max(other, lowest), highest) for other in moved} - {number})

    for place, (burst, pause) in enumerate(word):
        pairs = [(other, pause) for other in near(burst, 1, longest)]
        pairs += [(burst, other) for other in near(pause, fewest, fewest + _MOST_DELIVERIES)]
        for pair in pairs:
            yield (*word[:place], pair, *word[place + 1 :])
