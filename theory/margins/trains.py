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
from .scaled import LogScaled
from .words import Growth, Word, WordSearch, work_of_radii

# By how much a train raises log ‖z‖. The second is within the range of a float, which a mode that
# is exactly decoupled from the slowest needs.
_BEYOND_ANY_RUN: Final = (30_000.0, 300.0)
_WITHIN_A_RUN: Final = (69.0, 35.0, 17.0, 8.0, 0.0)
_QUICK_STEPS: Final = 100_000  # a run that is this short is preferred,
_NEARLY: Final = 1.25  # if its share is within this factor of the least
_CLEARLY_LESS: Final = 0.998  # a factor on a share, for which a longer word is worth its file
_MOST_ENTRIES: Final = 60  # in the file of a train
# Of a train that no run shows, and that so has no file.
_MOST_STEPS_BEYOND_A_RUN: Final = 1e12
_MOST_REPEATS_BEYOND_A_RUN: Final = 100_000
_WORK_FOR_A_POWER: Final = 3e-4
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
    bursts = about_geometric(max(1, shortest // 2), search.longest, count=24)
    decay = -math.log(max(search.quiet_radius, 1e-3)) / search.loop.period
    single = _best_single(search, bursts, decay, known, limit.part(0.25))
    longest_train = _train_beyond_any_run(search, single, limit)

    # The slowest mode may play no part, and the train then shows the rate that does.
    if longest_train and longest_train.decay > 1.1 * decay:
        decay = longest_train.decay
        single = _best_single(search, bursts, decay, single, limit.part(0.25))
    yield from _breaks_of(search, single, limit)

    # A word of several bursts, about as long as the best single one, may do better.
    best_burst = single[0][0]
    around = about_geometric(max(1, shortest // 2), min(search.longest, 2 * best_burst), count=10)
    merit = partial(_merit, decay=decay)
    pauses = search.pauses(1, count=10)
    word = search.best_word(around, pauses, merit, math.inf, limit.part(0.8))
    share_of_word, share_of_single = limiting_share(search.growth([word, single], limit), decay)
    if share_of_word < _CLEARLY_LESS * share_of_single:
        yield from _breaks_of(search, word, limit)

    # The frontier of the figure: the best that shorter bursts can do.
    for burst in about_geometric(shortest, best_burst, count=10)[:-1]:
        if limit.is_reached():
            return
        word = _best_single(search, [burst], decay, known, limit)
        train = _train_beyond_any_run(search, word, limit)
        if train:
            yield train.found


class _Train(NamedTuple):
    found: Break
    decay: float  # of log ‖z‖ in a step of its quiet


def _merit(growth: Growth, decay: float) -> Matrix:
    """Return minus the share. A word that breaks nothing ranks lower, by how far it is off."""
    shortfall = np.minimum(growth.log_radius, 0.0) / growth.lost
    return shortfall - limiting_share(growth, decay)


def _best_single(
    search: WordSearch, bursts: list[int], decay: float, known: Word, limit: WorkLimit
) -> Word:
    """Return the best word of one burst, or else ``known``."""
    affordable = limit.work_left / work_of_radii(2 * len(bursts), search.size)
    pauses = search.pauses(1, int(np.clip(affordable, 2, 30)))
    words: list[Word] = [((burst, pause),) for burst in bursts for pause in pauses]
    merit = partial(_merit, decay=decay)
    words.append(known)
    best = words[int(merit(search.growth(words, limit)).argmax())]
    longest = max(bursts[-1], *(burst for burst, _ in best))
    return search.polished(best, longest, 1, merit, limit)[0]


def _breaks_of(search: WordSearch, word: Word, limit: WorkLimit) -> Iterator[Break]:
    """Yield the longest train of this word, and the longest that a run can show."""
    train = _train_beyond_any_run(search, word, limit)
    if train:
        yield train.found
    by_length = []  # the least share in a quick run, and then in any run
    for most_steps in (_QUICK_STEPS, MOST_STEPS):
        trains = (_train(search, word, rise, most_steps, limit) for rise in _WITHIN_A_RUN)
        shown = [train.found for train in trains if train]
        if shown:
            by_length.append(min(shown, key=lambda found: found.duty))
    if by_length:
        quickest = by_length[0]
        least = by_length[-1]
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
    log_radius, lost, length = search.growth_of_one(word, limit)
    if log_radius < LEAST_GROWTH * length:
        return None
    repeat = _repeats(word, int(rise / log_radius), length, most_steps)
    with np.errstate(all="ignore"):
        over_train = LogScaled(search.matrix(word)).to_the(repeat)

    def length_with(quiet: int) -> float:
        return repeat * length + quiet * search.loop.period

    def growth_with(quiet: int) -> float:
        """The logarithm of a round's spectral radius."""
        limit.spend(work_of_radii(2, search.size) + _WORK_FOR_A_POWER)
        over_quiet = LogScaled(search.quiet).to_the(quiet)
        overlap = float(np.abs(np.linalg.eigvals(over_quiet.unit @ over_train.unit)).max())
        is_decoupled = not over_quiet.unit.all()
        rounding_decides = overlap < _LEAST_OVERLAP and not is_decoupled
        if overlap == 0 or (most_steps is not None and rounding_decides):
            return -math.inf
        return math.log(overlap) + over_quiet.log_scale + over_train.log_scale

    def breaks(quiet: int) -> bool:
        if most_steps is None:
            return growth_with(quiet) > 1e-6 * (1 + rise)
        return growth_with(quiet) * most_steps > math.log(STATE_LIMIT) * length_with(quiet)

    if not breaks(0):
        return None
    # So many quiet gaps are sure to undo the train.
    decay_in_a_gap = max(-math.log(max(search.quiet_radius, 1e-3)), 1e-9)
    enough = (over_train.log_scale + 10) / decay_in_a_gap
    quiet = largest_that(breaks, 0, int(max(enough, 0)) + 1, WorkLimit())
    steps = steps_to_diverge(growth_with(quiet), length_with(quiet)) if most_steps else None
    found = Break(train_of(word, repeat, quiet), repeat * lost / length_with(quiet), steps)
    return _Train(found, repeat * log_radius / max(quiet * search.loop.period, 1))


def _repeats(word: Word, wanted: int, length: float, most_steps: int | None) -> int:
    """Return how often a train plays a word of this length: as wanted, if that fits."""
    if most_steps is None:
        room = _MOST_STEPS_BEYOND_A_RUN
        most_repeats = _MOST_REPEATS_BEYOND_A_RUN
    else:
        room = most_steps
        most_repeats = _MOST_ENTRIES // len(word)
    repeat = max(1, min(wanted, int(room / (4 * length))))  # a run must hold several rounds
    return repeat if len(word) == 1 else min(repeat, most_repeats)


def train_of(word: Word, repeat: int, quiet: int) -> Pattern:
    """Return the pattern of ``quiet`` deliveries, and then this word so many times."""
    if len(word) == 1:
        train: tuple[Entry, ...] = (Entry(*word[0], repeat),)
    else:
        train = Pattern.of(word).entries * repeat
    if quiet == 0:
        return Pattern(train)
    return Pattern((Entry(0, quiet), *train))
