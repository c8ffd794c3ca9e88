"""Finds the shortest bursts that make a linear loop diverge, and the fewest losses in a window."""

import math
from typing import Final

import numpy as np

from ...base.arrays import Matrix
from ..certificate import STATE_LIMIT
from ..work import WorkLimit
from .patterns import Break, Pattern, about_geometric, spread_evenly
from .words import Growth, Merit, Word, WordSearch, work_of_radii

# A pattern counts only if a run of this many steps shows it to diverge.
MOST_STEPS: Final = 3_000_000
LEAST_GROWTH: Final = math.log(STATE_LIMIT) / MOST_STEPS  # of log ‖z‖, in a step
_TRIED_AT_ONCE: Final = 32
# The lengths of burst that are tried first: as many as the work allows, within these.
_FEWEST_LENGTHS: Final = 20
_MOST_LENGTHS: Final = 600
_MOST_NEIGHBOURS: Final = 200  # lengths just below the best, that are tried one by one
_MOST_SPLITS: Final = 200  # of a window's losses into two bursts


def steps_to_diverge(log_radius: float, length: float) -> int:
    """Return the length of a run that shows z to diverge, if it grows so much in ``length`` steps.

    The run gets room to spare, in case only rounding excites the growing mode.
    """
    return int(2.5 * length * math.log(STATE_LIMIT) / log_radius + 5 * length)


def as_break(search: WordSearch, word: Word, limit: WorkLimit) -> Break | None:
    """Return the break of this word, if it makes the loop diverge within ``MOST_STEPS``."""
    if max(burst for burst, _ in word) > search.longest:
        return None
    log_radius, lost, length = search.growth_of_one(word, limit)
    if log_radius < LEAST_GROWTH * length:
        return None
    return Break(Pattern.of(word), lost / length, steps_to_diverge(log_radius, length))


def equal_bursts(search: WordSearch, deliveries: int, limit: WorkLimit) -> Break | None:
    """Return the shortest burst that breaks the loop when it comes again and again."""
    with_no_loss = as_break(search, ((0, 1),), limit)
    if with_no_loss:
        return with_no_loss
    affordable = limit.work_left / work_of_radii(1, search.size)
    count = int(np.clip(affordable / 8, _FEWEST_LENGTHS, _MOST_LENGTHS))
    bursts = about_geometric(1, search.longest, count)
    found = _first_break(search, bursts, [deliveries], limit)

    # Between the lengths that were tried.
    longest = found.burst - 1 if found else search.longest
    last_tried = max((burst for burst in bursts if burst < longest), default=1)
    neighbours = list(range(last_tried, longest + 1))[-_MOST_NEIGHBOURS:]
    found = _first_break(search, neighbours, [deliveries], limit) or found

    # With longer pauses, which may suit an oscillation.
    longest = found.burst - 1 if found else search.longest
    if longest > 0:
        bursts = about_geometric(1, longest, count=30)
        longer_pauses = search.pauses(deliveries, count=16)[1:]
        found = _first_break(search, bursts, longer_pauses, limit) or found
    return found


def mixed_bursts(
    search: WordSearch, longest: int, deliveries: int, limit: WorkLimit
) -> Break | None:
    """Return a break by bursts of several lengths, of which none is above ``longest``."""
    return _best_mixture(search, longest, deliveries, _growth_by_loss, 0.0, limit)


def quickest_bursts(
    search: WordSearch, longest: int, deliveries: int, limit: WorkLimit
) -> Break | None:
    """Return the break with such bursts that the shortest run shows, of those that are found."""
    return _best_mixture(search, longest, deliveries, _growth_by_step, math.inf, limit)


def _best_mixture(
    search: WordSearch, longest: int, deliveries: int, merit: Merit, enough: float, limit: WorkLimit
) -> Break | None:
    spaced = np.linspace(1, longest, 10).round().astype(int).tolist()
    bursts = sorted({*spaced, max(1, longest - 1)})
    pauses = search.pauses(deliveries, count=12)
    return as_break(search, search.best_word(bursts, pauses, merit, enough, limit), limit)


def in_window(search: WordSearch, losses: int, window: int, limit: WorkLimit) -> Break | None:
    """Return a break that loses so many of any ``window`` samples: in one burst, two or many."""
    quiet = window - losses
    evenly: list[tuple[int, int]] = []
    for burst, pause, repeat in spread_evenly(losses, window).entries:
        evenly += [(burst, pause)] * repeat
    words: list[Word] = [((losses, quiet),), tuple(evenly)]
    splits = [(first, pause) for first in range(1, losses) for pause in range(1, quiet)]
    for first, pause in splits[:: len(splits) // _MOST_SPLITS + 1]:
        words.append(((first, pause), (losses - first, quiet - pause)))
    breaks = (as_break(search, word, limit) for word in words)
    return next(filter(None, breaks), None)


def _first_break(
    search: WordSearch, bursts: list[int], pauses: list[int], limit: WorkLimit
) -> Break | None:
    """Return the break by the first of these bursts that has one, with the quickest pause."""
    if not pauses:
        return None
    bursts = [burst for burst in bursts if 0 < burst <= search.longest]
    words: list[Word] = [((burst, pause),) for burst in bursts for pause in pauses]
    stride = len(pauses) * math.ceil(_TRIED_AT_ONCE / len(pauses))  # whole bursts at a time
    for first in range(0, len(words), stride):
        if limit.is_reached():
            break
        some = words[first : first + stride]
        growth = search.growth(some, limit)
        speed = growth.log_radius / growth.length
        breaking = np.flatnonzero(speed >= LEAST_GROWTH).tolist()
        if breaking:
            best = min(breaking, key=lambda row: (growth.lost[row], -speed[row]))
            return as_break(search, some[best], limit)
    return None


def _growth_by_loss(growth: Growth) -> Matrix:
    """Return a merit that is positive for a word that a run shows to diverge."""
    merit: Matrix = (growth.log_radius - LEAST_GROWTH * growth.length) / growth.lost
    return merit


def _growth_by_step(growth: Growth) -> Matrix:
    merit: Matrix = growth.log_radius / growth.length
    return merit
