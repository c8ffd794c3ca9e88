"""Finds the least share of lost steps that makes a linear loop diverge.

How it works. The worst attack is a *train*, one word many times over, and then one long quiet. Let
the word lose the share s and grow z by e^g a step, and let the quiet loop decay by e^−c a step.
Long trains then break the loop above the share s c / (g + c). The search is for the word with the
least such share. A break is claimed only from the spectral radius of a whole round.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..certificate import STATE_LIMIT
from ..work import WorkLimit, largest_that
from .patterns import Break, Entry, Pattern, about_geometric
from .products import LEAST_GROWTH, MOST_STEPS, steps_to_diverge
from .scaled import Scaled
from .words import Growth, Word, WordSearch, work_of_radii

# By how much a train raises log ‖z‖. The second is within the range of a float, which a mode that
# is exactly decoupled from the slowest needs.
_BEYOND_ANY_RUN: Final = (30_000.0, 300.0)
_WITHIN_A_RUN: Final = (69.0, 35.0, 17.0, 8.0, 0.0)
_QUICK_STEPS: Final = 100_000  # a run that is this short is preferred,
_NEARLY: Final = 1.25  # if its share is within this factor of the least
_MOST_ENTRIES: Final = 60  # in the file of a train
_LEAST_OVERLAP: Final = 1e-8  # of the train's and the quiet's modes; below it, rounding decides


def limiting_share(growth: Growth, decay: float) -> Matrix:
    """Return s c / (g + c) for each word, and 1 for one that does not make z grow."""
    grows = growth.log_radius >= LEAST_GROWTH * growth.length
    recovery = np.where(grows, growth.log_radius, 0.0) / decay
    return np.where(grows, growth.lost / (growth.length + recovery), 1.0)


def breaking_trains(search: WordSearch, known: Word, limit: WorkLimit) -> Iterator[Break]:
    """Yield breaks of a low share, of which some are too long for any run.

    ``known`` is a word that breaks the loop, which must be stable with no loss.
    """
    shortest = max(burst for burst, _ in known)
    bursts = about_geometric(max(1, shortest // 2), search.longest, 24)
    decay = -math.log(max(search.quiet_radius, 1e-3)) / search.loop.period
    single = _best_single(search, bursts, decay, known, limit.part(0.25))
    longest_train = _train_beyond_any_run(search, single, limit)

    # The slowest mode may play no part, and the train then shows the rate that does.
    if longest_train and longest_train.decay > 1.1 * decay:
        decay = longest_train.decay
        single = _best_single(search, bursts, decay, single, limit.part(0.25))
    yield from _breaks_of(search, single, limit)

    around = about_geometric(max(1, shortest // 2), min(search.longest, 2 * single[0][0]), 10)
    merit = partial(_merit, decay=decay)
    word = search.best_word(around, search.pauses(1, 10), merit, math.inf, limit.part(0.8))
    shares = limiting_share(search.growth([word, single], limit), decay)
    if shares[0] < 0.998 * shares[1]:
        yield from _breaks_of(search, word, limit)

    # The frontier of the figure: the best that shorter bursts can do.
    for burst in about_geometric(shortest, single[0][0], 10)[:-1]:
        if limit.is_reached():
            return
        word = _best_single(search, [burst], decay, known, limit)
        if train := _train_beyond_any_run(search, word, limit):
            yield train.found


class _Train(NamedTuple):
    found: Break
    decay: float  # of log ‖z‖ in a step of its quiet


def _merit(growth: Growth, decay: float) -> Matrix:
    """A word that does not break the loop is ranked below all that do, by how near it comes."""
    shortfall = np.minimum(growth.log_radius, 0.0) / growth.lost
    return shortfall - limiting_share(growth, decay)


def _best_single(
    search: WordSearch, bursts: list[int], decay: float, known: Word, limit: WorkLimit
) -> Word:
    """The best word of one burst, or else ``known``."""
    affordable = limit.work_left / work_of_radii(2 * len(bursts), search.size)
    pauses = search.pauses(1, int(np.clip(affordable, 2, 30)))
    words: list[Word] = [((burst, pause),) for burst in bursts for pause in pauses]
    merit = partial(_merit, decay=decay)
    words.append(known)
    best = words[int(merit(search.growth(words, limit)).argmax())]
    longest = max(bursts[-1], *(burst for burst, _ in best))
    return search.polished(best, longest, 1, merit, limit)[0]


def _breaks_of(search: WordSearch, word: Word, limit: WorkLimit) -> Iterator[Break]:
    """The longest train of this word, and the longest that a run can show."""
    if train := _train_beyond_any_run(search, word, limit):
        yield train.found
    by_length = []
    for most_steps in (_QUICK_STEPS, MOST_STEPS):
        trains = (_train(search, word, rise, most_steps, limit) for rise in _WITHIN_A_RUN)
        shown = [train.found for train in trains if train]
        by_length += sorted(shown, key=lambda found: found.duty)[:1]
    if by_length:
        quickest, least = by_length[0], by_length[-1]
        yield quickest if quickest.duty <= _NEARLY * least.duty else least


def _train_beyond_any_run(search: WordSearch, word: Word, limit: WorkLimit) -> _Train | None:
    trains = (_train(search, word, rise, None, limit) for rise in _BEYOND_ANY_RUN)
    return min(filter(None, trains), key=lambda train: train.found.duty, default=None)


def _train(
    search: WordSearch, word: Word, rise: float, most_steps: int | None, limit: WorkLimit
) -> _Train | None:
    """Return a train that raises log ‖z‖ by about ``rise``, and the longest quiet it outgrows.

    With ``most_steps``, a run of that length must show it. The quiet then comes first, so that z
    peaks at the end of a round, and the run is not stopped for its first transient.
    """
    log_radius, lost, length = (float(each[0]) for each in search.growth([word], limit))
    if log_radius < LEAST_GROWTH * length:
        return None
    repeat = max(1, min(int(rise / log_radius), int((most_steps or 1e12) / (4 * length))))
    if len(word) > 1:
        repeat = min(repeat, _MOST_ENTRIES // len(word) if most_steps else 100_000)
    with np.errstate(all="ignore"):
        over_train = Scaled(search.matrix(word)).to_the(repeat)

    def length_with(quiet: int) -> float:
        return repeat * length + quiet * search.loop.period

    def growth_with(quiet: int) -> float:
        """The logarithm of a round's spectral radius."""
        limit.spend(work_of_radii(2, search.size) + 3e-4)
        over_quiet = Scaled(search.quiet).to_the(quiet)
        overlap = float(np.abs(np.linalg.eigvals(over_quiet.unit @ over_train.unit)).max())
        is_decoupled = not over_quiet.unit.all()
        if overlap == 0 or (most_steps and overlap < _LEAST_OVERLAP and not is_decoupled):
            return -math.inf
        return math.log(overlap) + over_quiet.log_scale + over_train.log_scale

    def breaks(quiet: int) -> bool:
        if most_steps is None:
            return growth_with(quiet) > 1e-6 * (1 + rise)
        return growth_with(quiet) * most_steps > math.log(STATE_LIMIT) * length_with(quiet)

    if not breaks(0):
        return None
    enough = (over_train.log_scale + 10) / max(-math.log(max(search.quiet_radius, 1e-3)), 1e-9)
    quiet = largest_that(breaks, 0, int(max(enough, 0)) + 1, WorkLimit())
    steps = steps_to_diverge(growth_with(quiet), length_with(quiet)) if most_steps else None
    found = Break(train_of(word, repeat, quiet), repeat * lost / length_with(quiet), steps)
    return _Train(found, repeat * log_radius / max(quiet * search.loop.period, 1))


def train_of(word: Word, repeat: int, quiet: int) -> Pattern:
    """Return the pattern of ``quiet`` deliveries, and then this word so many times."""
    if len(word) == 1:
        train: tuple[Entry, ...] = (Entry(*word[0], repeat),)
    else:
        train = Pattern.of(word).entries * repeat
    return Pattern((Entry(0, quiet), *train) if quiet else train)
