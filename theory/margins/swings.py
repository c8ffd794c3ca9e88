"""A proof of the burst in which P follows the swing that a long burst leaves.

How it works. After a long burst the state swings round, and the next one does the most harm at some
later moment. Short bursts in between hardly change that swing, but they would defeat functions that
know only the last burst. So here P depends on the steps since the last *long* burst. It is linear
in them between knots, and stays as it is after the last knot.
"""

from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Flags, Integers, Matrix
from ..work import WorkLimit
from .conic import Inequality, widest_margin, work_to_solve
from .descent import work_of_norms
from .families import Family
from .inequalities import Decrease, Weights, Witness, is_proof

_KNOTS: Final = 20
_LONG: Final = 0.65  # of the longest member, from which on a burst starts the clock afresh
_SPAN: Final = 0.67  # of the longest member, over which P changes
_LEAST_P: Final = 1e-4
_MOST_ROUNDS: Final = 8
_WORK_TO_CHECK_A_CLAIM: Final = 2e-4


class _Edges(NamedTuple):
    """Each member at each moment that must be checked, with the weights of the knots' P."""

    members: Integers
    before: Matrix
    after: Matrix
    is_long: Flags


def work_of_a_proof(family: Family) -> float:
    """Return about the work that ``holds_by_clock`` needs."""
    size = len(family.maps.matrices[0])
    claims = 2 * _KNOTS * family.maps.length
    return 3 * work_to_solve([size] * 3 * _KNOTS) + claims * _WORK_TO_CHECK_A_CLAIM


def holds_by_clock(family: Family, steps: Integers, limit: WorkLimit) -> bool:
    """Return whether the checker confirms such a P, which falls over every member.

    ``steps`` has each member's length. The program gets the edges that its last answer broke.
    """
    edges = _edges_of(family, steps)
    F = family.maps.matrices[edges.members]
    lengths = steps[edges.members]
    chosen = set(np.flatnonzero(np.isin(edges.members, [0, len(steps) - 1])).tolist())
    nearest_knot = edges.before.argmax(axis=1)
    groups = 2 * nearest_knot + np.where(edges.is_long, 1, 0)
    for _ in range(_MOST_ROUNDS):
        inequalities = [
            Inequality(_named(edges.before[row]), _named(edges.after[row]), F[row], lengths[row])
            for row in sorted(chosen)
        ]
        solution = widest_margin(inequalities, edges.before.shape[1], _LEAST_P, limit)
        if solution is None or solution.margin <= 0:
            return False
        P = solution.P
        limit.spend(work_of_norms(len(F), len(F[0])))
        before = np.tensordot(edges.before, P, 1)
        after = np.tensordot(edges.after, P, 1)
        slacks = np.linalg.eigvalsh(before - F.swapaxes(1, 2) @ after @ F)[:, 0] / lengths
        if slacks.min() > solution.margin / 4:
            break
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            if slacks[rows].min() <= solution.margin / 4:
                chosen.add(int(rows[slacks[rows].argmin()]))
    if slacks.min() <= 0:
        return False

    limit.spend(len(F) * _WORK_TO_CHECK_A_CLAIM)
    errors = family.maps.errors[edges.members]
    claims = [
        Decrease(_named(edges.before[row]), _named(edges.after[row]), F[row], error=errors[row])
        for row in range(len(F))
    ]
    return is_proof(claims, Witness(P, []))


def _edges_of(family: Family, steps: Integers) -> _Edges:
    """An inequality is linear in the moment, except where the member begins or ends at a knot."""
    knots = np.unique(np.linspace(0, _SPAN * steps.max(), _KNOTS).round().astype(int))
    is_long = family.bursts > _LONG * family.bursts.max()
    members, starts, ends = [], [], []
    for member, length in enumerate(steps.tolist()):
        if is_long[member]:
            moments = knots
            ends.append(np.zeros(len(moments)))
        else:
            moments = np.union1d(knots, np.maximum(knots - length, 0))
            ends.append(moments + length)
        starts.append(moments)
        members.append(np.full(len(moments), member))

    def weights_at(moments: Matrix) -> Matrix:
        return np.column_stack([np.interp(moments, knots, one) for one in np.eye(len(knots))])

    all_members = np.concatenate(members)
    before = weights_at(np.concatenate(starts))
    return _Edges(all_members, before, weights_at(np.concatenate(ends)), is_long[all_members])


def _named(weights: Matrix) -> Weights:
    return {int(knot): float(weights[knot]) for knot in np.flatnonzero(weights)}
