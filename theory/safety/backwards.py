"""Searches the patterns of bursts for the highest value of one signal, backwards in time.

How it works. A node has a row λ and a sum. The signal is λᵀζ plus at most that sum, where ζ is the
state at some earlier delivery. Its children go back by one more gap. Nodes that are equally far
back are compared, and only a few of them go on.

* For a proof, every other node is merged into one of those few. That one's sum is raised by all
  that the difference of their rows could add, so nothing is lost.
* For an attack, the other nodes are dropped.
"""

import heapq
from collections.abc import Callable, Iterator
from typing import Final, NamedTuple, Protocol

import numpy as np

from ...base.arrays import Integers, Matrix
from ..work import WorkLimit
from .gap_tables import GapTables

_KEPT: Final = 24
_TRUST_IN_BOUND: Final = 0.8  # a node is ranked by its sum and this share of all that may come

# Estimates of work: for the nodes of one depth, and for one pass that merges them.
_WORK_TO_SELECT: Final = 1e-4
_WORK_TO_GO_BACK: Final = 2e-4
_WORK_FOR_A_GAP: Final = 4e-6
_WORK_FOR_A_PUSH: Final = 6e-9
_WORK_FOR_A_PRODUCT: Final = 2e-8
_WORK_TO_MERGE: Final = 2e-5
_WORK_FOR_A_DISTANCE: Final = 4e-9


class Past(Protocol):
    """What lies before a node: either more gaps, or the *onset*, where the search ends."""

    def at_most(self, rows: Matrix) -> Matrix:
        """Return a bound on λᵀζ, for each row."""

    def at_onset(self, rows: Matrix) -> tuple[Matrix, Integers]:
        """Return the same if the onset comes next, and which of the possible onsets gives it."""

    @property
    def distance(self) -> Matrix:
        """An L for which ‖λ L‖ is no less than ``at_most`` of λ or of −λ."""


class Nodes(NamedTuple):
    """Some nodes of the search, with an entry for each in every field."""

    rows: Matrix
    sums: Matrix
    parents: Integers  # their numbers; −1 for a root
    gaps: Integers  # the gap that led here; for a root, the steps since its own gap began

    def at(self, chosen: Integers) -> "Nodes":
        return Nodes(*(part[chosen] for part in self))  # type: ignore[arg-type]


class Path(NamedTuple):
    """From an onset, through whole gaps, to the step at which the signal is read."""

    value: float
    onset: int
    gaps: list[int]
    age: int  # the steps from the end of those gaps to that step


class BackwardSearch:
    """The search from these roots, which are the steps of a gap at which the signal is read."""

    def __init__(
        self,
        tables: GapTables,
        push_bounds: Matrix,
        roots: Nodes,
        past: Past,
        work_limit: WorkLimit,
    ) -> None:
        self._maps = tables.maps
        # Depths are counted in the shortest gap, and nodes within one of those are compared.
        self._unit = int(tables.steps.min())
        self._steps = tables.steps // self._unit
        self._roots = roots
        self._past = past
        self._work_limit = work_limit
        self._pushes = WeighedPushes([gap.pushes for gap in tables.gaps], push_bounds)
        self._kept: list[tuple[int, int]] = []  # the parent and the gap of each numbered node
        self._waiting: dict[int, list[Nodes]] = {}  # by their depth
        self._depths: list[int] = []  # the keys of that, as a heap

    def upper_bound(self, floor: float, ceiling: float, precision: float) -> float:
        """Return a proved bound on the signal.

        It is not refined below ``floor``, nor once it must pass ``ceiling``, nor by less than
        ``precision``.
        """
        first_bound = self._bound_on(self._roots)
        bound = -np.inf  # the highest of the nodes that need not go further back
        reached = -np.inf  # the highest of the paths that have come to an onset

        def without_settled(nodes: Nodes) -> Nodes:
            nonlocal bound
            bounds = nodes.sums + self._past.at_most(nodes.rows)
            is_settled = bounds <= max(floor, reached + precision)
            bound = max(bound, float(bounds[is_settled].max(initial=-np.inf)))
            return nodes.at(np.flatnonzero(~is_settled))

        for nodes in self._walk(lambda nodes: self._merged(without_settled(nodes))):
            at_onset, _ = self._past.at_onset(nodes.rows)
            reached = max(reached, float((nodes.sums + at_onset).max()))
            if reached > min(ceiling, first_bound):
                return first_bound
        # Nodes still wait if the work ran out.
        left = [self._bound_on(_joined(parts)) for parts in self._waiting.values()]
        return min(first_bound, max(bound, reached, *left))

    def highest_path(self, enough: float, precision: float, most_steps: int) -> Path:
        """Return the path with the highest value found, or the first whose value is ``enough``."""
        best_value = -np.inf
        best_onset = 0
        best_number = 0

        def most_promising(nodes: Nodes) -> Nodes:
            ranks = nodes.sums + _TRUST_IN_BOUND * self._past.at_most(nodes.rows)
            order = np.argsort(-ranks, kind="stable")[:_KEPT]
            hopes = nodes.sums[order] + (ranks[order] - nodes.sums[order]) / _TRUST_IN_BOUND
            return nodes.at(order[hopes > best_value + precision])

        for nodes in self._walk(most_promising):
            at_onset, onsets = self._past.at_onset(nodes.rows)
            values = nodes.sums + at_onset
            row = int(values.argmax())
            if values[row] > best_value:
                best_value = float(values[row])
                best_onset = int(onsets[row])
                best_number = len(self._kept) - len(nodes.sums) + row
            if best_value > enough or min(self._depths, default=0) * self._unit > most_steps:
                break

        # From the best node up to its root, whose "gap" is its age.
        gaps = []
        parent, gap = self._kept[best_number] if self._kept else (-1, 0)
        while parent >= 0:
            gaps.append(gap)
            parent, gap = self._kept[parent]
        return Path(best_value, best_onset, gaps, age=gap)

    def _walk(self, select: Callable[[Nodes], Nodes]) -> Iterator[Nodes]:
        """Yield the nodes that ``select`` keeps, from the nearest on, and go back from them."""
        self._kept = []
        self._waiting = {}
        self._depths = []
        for row, age in enumerate(self._roots.gaps.tolist()):
            self._wait(age // self._unit, self._roots.at(np.array([row])))
        while self._depths and not self._work_limit.is_reached():
            depth = heapq.heappop(self._depths)
            nodes = select(_joined(self._waiting.pop(depth)))
            self._work_limit.spend(_WORK_TO_SELECT)
            if not len(nodes.sums):
                continue
            numbers = len(self._kept) + np.arange(len(nodes.sums))
            self._kept += zip(nodes.parents.tolist(), nodes.gaps.tolist(), strict=True)

            # The children, by gap and parent.
            rows = nodes.rows @ self._maps
            sums = nodes.sums + self._pushes.added_to(nodes.rows).T
            gaps = np.repeat(np.arange(len(rows))[:, None], len(numbers), axis=1)
            for gap, steps in enumerate(self._steps.tolist()):
                self._wait(depth + steps, Nodes(rows[gap], sums[gap], numbers, gaps[gap]))
            of_pushes = _WORK_FOR_A_PUSH * len(numbers) * self._pushes.count
            self._work_limit.spend(_WORK_TO_GO_BACK + _WORK_FOR_A_GAP * len(rows) + of_pushes)
            self._work_limit.spend(_WORK_FOR_A_PRODUCT * rows.size * len(self._maps[0]))
            yield nodes

    def _wait(self, depth: int, nodes: Nodes) -> None:
        if depth not in self._waiting:
            self._waiting[depth] = []
            heapq.heappush(self._depths, depth)
        self._waiting[depth].append(nodes)

    def _bound_on(self, nodes: Nodes) -> float:
        return float((nodes.sums + self._past.at_most(nodes.rows)).max())

    def _merged(self, nodes: Nodes) -> Nodes:
        """Return a few nodes whose sums are raised until they stand for all of these.

        Each next one is the node that would otherwise raise the bound the most.
        """
        points = nodes.rows @ self._past.distance
        to_come = self._past.at_most(nodes.rows)
        raises = np.full(len(points), np.inf)  # by which each node would raise its stand-in's sum
        stand_ins = np.zeros(len(points), dtype=int)
        urgency = nodes.sums + to_come
        kept: list[int] = []
        while len(kept) < _KEPT and (raises > 0).any():
            chosen = int(np.where(raises > 0, urgency, -np.inf).argmax())
            differences = points - points[chosen]
            distances = np.sqrt(np.einsum("ij,ij->i", differences, differences))
            if_merged = nodes.sums + distances - nodes.sums[chosen]
            is_better = if_merged < raises
            raises[is_better] = if_merged[is_better]
            stand_ins[is_better] = len(kept)
            urgency[is_better] = nodes.sums[chosen] + to_come[chosen] + if_merged[is_better]
            kept.append(chosen)
        self._work_limit.spend(len(kept) * (_WORK_TO_MERGE + _WORK_FOR_A_DISTANCE * points.size))

        raised = np.zeros(len(kept))
        np.maximum.at(raised, stand_ins, raises)
        merged = nodes.at(np.array(kept, dtype=int))
        return merged._replace(sums=merged.sums + raised)


class WeighedPushes:
    """The columns of the pushes of several spans, each at its bound."""

    def __init__(self, pushes: list[Matrix], bounds: Matrix) -> None:
        blocks = []
        for by_step in pushes:
            columns = (by_step * bounds).swapaxes(0, 1).reshape(by_step.shape[1], -1)
            zero = np.zeros((len(columns), 1))  # so that no block is empty
            blocks.append(np.hstack([zero, columns[:, columns.any(axis=0)]]))
        self._columns = np.hstack(blocks)
        self._firsts = np.cumsum([0, *(block.shape[1] for block in blocks[:-1])])
        self.count = int(self._columns.shape[1])

    def added_to(self, rows: Matrix) -> Matrix:
        """Return the most that they add, for each row and each span."""
        return np.add.reduceat(np.abs(rows @ self._columns), self._firsts, axis=1)


def _joined(parts: list[Nodes]) -> Nodes:
    return Nodes(*(np.concatenate(each) for each in zip(*parts, strict=True)))
