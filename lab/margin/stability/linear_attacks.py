"""The attacks on a linear loop, for each of the plants that are tried."""

import math
from collections.abc import Iterable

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

_UNSEEN = (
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
    shortest = products.equal_bursts(
        WordSearch(subject.loop_around(subject.model)), 1, limit.part(0.2)
    )
    burst, deliveries, _ = shortest.pattern.entries[0] if shortest else (100, 1, 1)

    def for_burst(plant: Model) -> float:
        loop = subject.loop_around(plant)
        with np.errstate(all="ignore"):
            over_round = np.linalg.matrix_power(loop.gap(0), deliveries - 1) @ loop.gap(burst)
        return spectral_radius(over_round) if np.isfinite(over_round).all() else math.inf

    def for_long_bursts(plant: Model) -> float:
        loop = subject.loop_around(plant)
        decay = spectral_radius(loop.gap(0)) ** (1 / loop.period)
        if decay >= 1:
            return float(decay)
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
        self._words: list[list[Word]] = [[] for _ in corners]  # that break each

    def add_equal_bursts(self, deliveries: int, limit: WorkLimit) -> None:
        for number, search, part in self._each(limit):
            self._add(number, [products.equal_bursts(search, deliveries, part)])

    def add_mixed_bursts(self, proved: int, deliveries: int, limit: WorkLimit) -> None:
        """Look for shorter bursts than those of the best break, but longer than ``proved``."""
        for number, search, part in self._each(limit):
            stride = 1
            while not part.is_reached():
                shortest = self._found.shortest_break(deliveries)
                longest = min(shortest.burst - stride if shortest else math.inf, search.longest)
                if longest <= proved:
                    if stride == 1:
                        break
                    stride = 1
                    continue
                found = products.mixed_bursts(search, int(longest), deliveries, part.part(0.5))
                self._add(number, [found])
                if not found and stride == 1:
                    break
                stride = 2 * stride if found else 1

    def add_trains(self, limit: WorkLimit) -> None:
        for number, search, part in self._each(limit):
            # The row for the burst may have asked for more deliveries than one.
            self._add(number, [products.equal_bursts(search, 1, part.part(0.2))])
            words = self._words[number]
            if words and search.quiet_radius < 1 - 1e-12:
                known = min(words, key=lambda word: max(burst for burst, _ in word))
                self._add(number, trains.breaking_trains(search, known, part))

    def add_window(self, size: int, limit: WorkLimit) -> None:
        shortest = self._found.shortest_break(1)
        if shortest is None or not shortest.burst:
            return
        for number, search, part in self._each(limit):
            for losses in range(shortest.burst, size):
                found = (
                    None if part.is_reached() else products.in_window(search, losses, size, part)
                )
                self._add(number, [found])
                if found or part.is_reached():
                    break

    def _each(self, limit: WorkLimit) -> Iterable[tuple[int, WordSearch, WorkLimit]]:
        for number, search in enumerate(self._searches):
            yield number, search, limit.part(1 / (len(self._searches) - number))

    def _add(self, number: int, breaks: Iterable[Break | None]) -> None:
        for found in filter(None, breaks):
            entries = found.pattern.entries
            if found.burst and sum(entry.repeat for entry in entries) <= 16 and entries[0].burst:
                word = tuple((d, pause) for d, pause, repeat in entries for _ in range(repeat))
                self._words[number].append(word)
            if found.steps and not self._shows_in_a_run(self._searches[number], found):
                found = found._replace(steps=None)
                if not found.burst and _UNSEEN not in self._found.notes:
                    self._found.notes.append(_UNSEEN)
            self._found.breaks.append(found._replace(mismatch=self.corners[number].mismatch))

    def _shows_in_a_run(self, search: WordSearch, found: Break) -> bool:
        x0 = self._subject.generic_x0
        padded = np.pad(x0, (0, search.loop.states - len(x0)))
        log_size = log_size_after(search.loop, found.pattern, padded, found.steps or 0)
        return log_size > math.log(STATE_LIMIT * np.abs(x0).max())
