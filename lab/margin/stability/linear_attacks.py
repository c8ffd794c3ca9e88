"""The attacks on a linear loop, for each of the plants that are tried."""

import math
from collections.abc import Iterable
from typing import Final

import numpy as np

from ....theory.certificate import STATE_LIMIT
from ....theory.linear.decay import spectral_radius
from ....theory.linear.model import Model
from ....theory.margins import products, trains
from ....theory.margins.patterns import Break
from ....theory.margins.scaled import log_size_after
from ....theory.margins.words import Word, WordSearch
from ....theory.work import WorkLimit
from ..findings import Findings
from ..loop.corners import Corner, worst_corner
from ..loop.subject import Subject
from .limits import share_limit

_LONG_BURST: Final = 100  # for which a corner is chosen, if no burst breaks the model
_LONGEST_WORD: Final = 16  # in bursts, of a break from which a train may be made
_SLOW_RUN: Final = 100_000  # steps
_UNSEEN: Final = (
    "The loop has an unstable state that nothing excites, or that never reaches the plant. So it "
    "is not stable, though no run shows that."
)


def linear_share_limit(subject: Subject, plant: Model) -> float:
    """Return the share that long bursts alone allow, if they excite the plant's fastest mode."""
    loop = subject.loop_around(plant)
    decay = spectral_radius(loop.gap(0)) ** (1 / loop.period)
    return share_limit(spectral_radius(loop.fallback.F), decay)


def bad_corners(subject: Subject, limit: WorkLimit) -> list[Corner]:
    """Return the worst corner for the burst that breaks the model, and that for long bursts."""
    search = WordSearch(subject.loop_around(subject.model))
    shortest = products.equal_bursts(search, 1, limit.part(0.2))
    burst, deliveries, _ = shortest.pattern.entries[0] if shortest else (_LONG_BURST, 1, 1)

    def for_burst(plant: Model) -> float:
        loop = subject.loop_around(plant)
        with np.errstate(all="ignore"):
            over_round = np.linalg.matrix_power(loop.gap(0), deliveries - 1) @ loop.gap(burst)
        return spectral_radius(over_round) if np.isfinite(over_round).all() else math.inf

    def for_long_bursts(plant: Model) -> float:
        loop = subject.loop_around(plant)
        decay = spectral_radius(loop.gap(0)) ** (1 / loop.period)
        if decay >= 1:
            return float(decay)  # unstable with no loss, which is worse than any share
        return -share_limit(spectral_radius(loop.fallback.F) + 1e-6, decay)

    plant = subject.experiment.plant
    return [
        worst_corner(plant, for_burst, limit.part(0.5)),
        worst_corner(plant, for_long_bursts, limit),
    ]


class LinearAttacks:
    """Each method adds the breaks that it finds to the findings."""

    def __init__(self, subject: Subject, corners: list[Corner], found: Findings) -> None:
        self.corners = corners
        self._subject = subject
        self._found = found
        self._searches = [WordSearch(subject.loop_around(corner.model)) for corner in corners]
        self._words: list[list[Word]] = [[] for _ in corners]  # that break each corner

    def add_equal_bursts(self, deliveries: int, limit: WorkLimit) -> None:
        """Look for the shortest burst that breaks the loop when it comes again and again."""
        for number, search, part in self._each(limit):
            self._add(number, [products.equal_bursts(search, deliveries, part)])

    def add_mixed_bursts(self, proved: int, deliveries: int, limit: WorkLimit) -> None:
        """Look for shorter bursts than those of the best break, but longer than ``proved``.

        The stride below the best break doubles after each success, and is 1 after a failure. A
        failure at a stride of 1 ends the search.
        """
        for number, search, part in self._each(limit):
            stride = 1
            while not part.is_reached():
                shortest = self._found.shortest_break(deliveries)
                longest = search.longest
                if shortest:
                    longest = min(longest, shortest.burst - stride)
                found = None
                if longest > proved:
                    found = products.mixed_bursts(search, longest, deliveries, part.part(0.5))
                if found:
                    self._add(number, [found])
                    stride *= 2
                elif stride > 1:
                    stride = 1
                else:
                    break

    def add_quicker_bursts(self, deliveries: int, limit: WorkLimit) -> None:
        """Look for a break with the best one's bursts, which a shorter run shows."""
        shortest = self._found.shortest_break(deliveries)
        if shortest and shortest.burst and (shortest.steps or 0) > _SLOW_RUN:
            for number, search, part in self._each(limit):
                longest = min(shortest.burst, search.longest)
                self._add(number, [products.quickest_bursts(search, longest, deliveries, part)])

    def add_trains(self, limit: WorkLimit) -> None:
        """Look for a low share: a train of the shortest breaking bursts, and then a long quiet."""
        for number, search, part in self._each(limit):
            # The row for the burst may have asked for more deliveries than one.
            self._add(number, [products.equal_bursts(search, 1, part.part(0.2))])
            words = self._words[number]
            if words and search.quiet_radius < 1 - 1e-12:
                known = min(words, key=lambda word: max(burst for burst, _ in word))
                self._add(number, trains.breaking_trains(search, known, part))

    def add_window(self, size: int, limit: WorkLimit) -> None:
        """Look for the fewest losses in any ``size`` samples that break the loop."""
        shortest = self._found.shortest_break(1)
        if shortest is None or not shortest.burst:
            return
        for number, search, part in self._each(limit):
            for losses in range(shortest.burst, size):
                if part.is_reached():
                    break
                found = products.in_window(search, losses, size, part)
                if found:
                    self._add(number, [found])
                    break

    def _each(self, limit: WorkLimit) -> Iterable[tuple[int, WordSearch, WorkLimit]]:
        """Yield each corner's number, its search, and an even part of the work that is left."""
        for number, search in enumerate(self._searches):
            yield number, search, limit.part(1 / (len(self._searches) - number))

    def _add(self, number: int, breaks: Iterable[Break | None]) -> None:
        """Add these breaks of the corner with this number to the findings."""
        for found in filter(None, breaks):
            word = _short_word_of(found)
            if word:
                self._words[number].append(word)
            if found.steps and not self._shows_in_a_run(self._searches[number], found):
                found = found._replace(steps=None)
                if not found.burst and _UNSEEN not in self._found.notes:
                    self._found.notes.append(_UNSEEN)
            self._found.breaks.append(found._replace(mismatch=self.corners[number].mismatch))

    def _shows_in_a_run(self, search: WordSearch, found: Break) -> bool:
        """Return whether a run from the generic start grows enough to be stopped as diverged."""
        x0 = self._subject.generic_x0
        padded = np.pad(x0, (0, search.loop.states - len(x0)))
        log_size = log_size_after(search.loop, found.pattern, padded, found.steps or 0)
        return log_size > math.log(STATE_LIMIT * np.abs(x0).max())


def _short_word_of(found: Break) -> Word | None:
    """Return the break's bursts one by one, if they are few and it begins with one."""
    entries = found.pattern.entries
    if entries[0].burst == 0 or sum(entry.repeat for entry in entries) > _LONGEST_WORD:
        return None
    word = []
    for burst, deliveries, repeat in entries:
        word += [(burst, deliveries)] * repeat
    return tuple(word)
