"""Searches the products of a linear loop's gaps for one whose spectral radius is above 1."""

import math
from collections.abc import Iterator
from functools import cache, partial, reduce
from typing import Any, Final

import numpy as np

from ...base.arrays import Matrix
from ..certificate import STATE_LIMIT
from ..work import WorkLimit
from .gaps import gaps_up_to
from .patterns import Break, Pattern, about_geometric, spread_evenly
from .switched import SwitchedLoop

# A pattern counts only if a run of this many steps shows it to diverge.
MOST_STEPS: Final = 3_000_000
_QUICK_STEPS: Final = 200_000  # one that is shown this soon is preferred,
_NEARLY: Final = 0.8  # if its duty is within this factor of the least
# One burst may not raise z by more, or the run would be stopped for its first transient.
_LARGEST_TRANSIENT: Final = 1e9
_LONGEST_PRODUCT: Final = 10
_MOST_FACTORS: Final = 32
_KEPT: Final = 40  # products of each length that are extended


def radii(stack: Matrix) -> Matrix:
    found: Matrix = np.abs(np.linalg.eigvals(stack)).max(axis=-1)
    return found


class ProductSearch:
    def __init__(self, loop: SwitchedLoop, longest: int) -> None:
        G, self._period = gaps_up_to(loop, longest).matrices, loop.period
        self._retry, sizes = loop.steps_per_loss, np.linalg.norm(G, axis=(1, 2))
        is_too_large = np.append(sizes > _LARGEST_TRANSIENT * max(1, sizes[0]), True)
        self._G = G[: is_too_large.argmax()]

    def as_break(self, pattern: Pattern, most_steps: int = MOST_STEPS) -> Break | None:
        if max(pattern.bursts) >= len(self._G):
            return None
        with np.errstate(all="ignore"):
            quiet = np.linalg.matrix_power(self._G[0], pattern.deliveries - 1)
            product = reduce(
                lambda so_far, d: quiet @ self._G[d] @ so_far, pattern.bursts, np.eye(len(quiet))
            )
        lost = sum(pattern.bursts) * self._retry
        length = lost + len(pattern.bursts) * pattern.deliveries * self._period
        radius = radii(product) if np.isfinite(product).all() else 0.0
        steps = float(_steps_to_diverge(radius, length))
        # The run gets room to spare, in case only rounding excites the growing mode.
        return (
            Break(pattern, lost / length, int(2.5 * steps) + 10 * length)
            if steps <= most_steps
            else None
        )

    def shortest_bursts(self, effort: WorkLimit) -> Iterator[Break]:
        """Breaks with one delivery between bursts, each with a shorter longest burst."""
        lengths = np.arange(len(self._G))
        for part in np.array_split(lengths, len(lengths) // 200 + 1):
            breaks = (
                _steps_to_diverge(radii(self._G[part]), part * self._retry + self._period)
                <= MOST_STEPS
            )
            if breaks.any() or effort.is_reached():
                break
        found = self.as_break(Pattern((int(part[breaks.argmax()]),))) if breaks.any() else None
        found = found or self._mixed(len(self._G) - 1, effort)
        while found:
            yield found
            found = self._mixed(found.burst - 1, effort) if found.burst else None

    def _mixed(self, longest: int, effort: WorkLimit) -> Break | None:
        """A beam search, which extends the products of the largest radius and the largest norm."""
        spaced = np.linspace(0, longest, _MOST_FACTORS - 4).round().astype(int).tolist()
        factors = sorted({*spaced, *range(max(0, longest - 4), longest)})
        words: list[tuple[int, ...]] = [()]
        products = np.eye(len(self._G[0]))[None]
        for _ in range(_LONGEST_PRODUCT):
            if effort.is_reached():
                break
            words = [(*word, d) for d in factors for word in words]
            products = (self._G[factors][:, None] @ products).reshape(-1, *products.shape[1:])
            radius = radii(products)
            steps = _steps_to_diverge(
                radius, np.sum(words, axis=1) * self._retry + len(words[0]) * self._period
            )
            if unstable := np.flatnonzero(steps <= MOST_STEPS).tolist():
                best = min(unstable, key=lambda i: (max(words[i]), steps[i]))
                return self.as_break(Pattern(words[best]))
            sizes = np.linalg.norm(products, axis=(1, 2))
            kept = np.union1d(np.argsort(-radius)[:_KEPT], np.argsort(-sizes)[:_KEPT])
            words, products = [words[i] for i in kept], products[kept]
        return None

    def lowest_duties(self, first: int, effort: WorkLimit) -> Iterator[Break]:
        """For bursts from ``first`` on, the most deliveries after each that still break it."""
        decay = max(float(radii(self._G[0])), 1e-3)
        for burst in about_geometric(max(1, first), len(self._G) - 1, 40):
            if burst >= len(self._G) or decay >= 1 or effort.is_reached():
                return
            size = max(1.0, float(np.linalg.norm(self._G[burst])))
            enough = math.log(100 * size) / -math.log(decay)
            # Evenly spaced, and closer among the few, since the slowest mode may play no part.
            evenly = np.arange(1, enough + 2, enough // 300 + 1, dtype=int)
            deliveries = np.union1d(evenly, about_geometric(1, int(evenly[-1]), 60))
            leap, products = cache(partial(np.linalg.matrix_power, self._G[0])), [self._G[burst]]
            for more in np.diff(deliveries).tolist():
                products.append(leap(more) @ products[-1])
            lost = burst * self._retry
            length = lost + deliveries * self._period
            steps = _steps_to_diverge(radii(np.array(products)), length)
            if (shown := np.flatnonzero(steps <= MOST_STEPS)).size:
                nearly_as_good = length[shown] >= _NEARLY * length[shown[-1]]
                quick = shown[nearly_as_good & (steps[shown] <= _QUICK_STEPS)]
                count = int(deliveries[(quick if quick.size else shown)[-1]])
                yield from filter(None, [self.as_break(Pattern((burst,), count))])

    def in_window(self, losses: int, window: int) -> Break | None:
        """A break that loses so many of any ``window`` samples: in one burst, two or many."""
        quiet = window - losses
        patterns = [Pattern((losses,), quiet), spread_evenly(losses, window)]
        splits = [(d, g) for d in range(1, losses) for g in range(quiet - 1)]
        for d, g in splits[:: len(splits) // 200 + 1]:
            patterns.append(Pattern((d, *[0] * g, losses - d, *[0] * (quiet - 2 - g))))
        return next(filter(None, map(self.as_break, patterns)), None)


def _steps_to_diverge(radius: Matrix | float, length: Any) -> Matrix:
    """If z grows by ``radius`` in ``length`` steps. Infinite if it does not grow."""
    with np.errstate(divide="ignore"):
        steps: Matrix = np.multiply(length, math.log(STATE_LIMIT)) / np.log(np.maximum(radius, 1.0))
    return steps
