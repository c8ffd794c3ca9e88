"""Hands Lyapunov inequalities with no uncertainty straight to Clarabel.

A search solves hundreds of small programs, and CVXPY would take ten times as long to state each
as Clarabel takes to solve it. Nothing that comes from here counts until the checker has passed it.
"""

from collections.abc import Iterable
from typing import Any, Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..work import WorkLimit
from .inequalities import Weights
from .symmetric import congruence, packed, packed_length, unpacked

_WORK_FOR_A_PROGRAM: Final = 0.002
_WORK_FOR_A_BLOCK: Final = 3e-4
_WORK_FOR_AN_ENTRY: Final = 1.3e-6  # of the solver's dense matrix for a block
_WORK_TO_ELIMINATE: Final = 4e-9


class Inequality(NamedTuple):
    """P[before] − Fᵀ P[after] F − ``added`` ⪰ ``weight`` · margin · I."""

    before: Weights
    after: Weights
    F: Matrix
    weight: float
    added: Matrix | None = None


class Solution(NamedTuple):
    P: Matrix  # a stack
    margin: float


def work_to_solve(block_sizes: Iterable[int], is_dense: bool = True) -> float:
    """Return the work of a semidefinite program, from the sizes of its inequalities.

    It is dense if each entry of an inequality depends on every entry of a P.
    """
    work = _WORK_FOR_A_PROGRAM
    for length in map(packed_length, block_sizes):
        work += _WORK_FOR_A_BLOCK + _WORK_FOR_AN_ENTRY * length**2
        if is_dense:
            work += _WORK_TO_ELIMINATE * length**3
    return work


def clarabel_options(limit: WorkLimit) -> dict[str, Any]:
    return {"time_limit": min(max(limit.seconds_left, 0.0), 1e6), "max_threads": 1}


def widest_margin(
    inequalities: list[Inequality], count: int, least: float, limit: WorkLimit
) -> Solution | None:
    """Return the P with the largest margin, which may be negative; None if the solver fails.

    Each of the ``count`` matrices P is at least ``least`` · I, and their mean trace is that of I.
    """
    size = len(inequalities[0].F)
    identity = packed(np.eye(size))
    floors = [
        Inequality({number: 1}, {number: 1}, np.zeros((size, size)), 0.0, least * np.eye(size))
        for number in range(count)
    ]
    mean_trace = np.append(np.tile(identity, count), 0.0) / (size * count)
    cost = np.append(np.zeros(count * len(identity)), -1.0)
    return _solve(cost, [*inequalities, *floors], mean_trace, 1.0, limit)


def least_cost(inequalities: list[Inequality], weights: Matrix, limit: WorkLimit) -> Matrix | None:
    """Return the one P with the least trace of ``weights`` @ P; None if there is none.

    The margin is 1, so each inequality's weight is the slack that it must have.
    """
    cost = np.append(packed(weights), 0.0)
    only_margin = np.append(np.zeros(len(cost) - 1), 1.0)
    solution = _solve(cost, inequalities, only_margin, 1.0, limit)
    return None if solution is None else np.array(solution.P[0])


def _solve(
    cost: Matrix, inequalities: list[Inequality], fixed: Matrix, value: float, limit: WorkLimit
) -> Solution | None:
    """Minimise cost · x under the inequalities and fixed · x = value.

    x holds each P, and then the margin.
    """
    import clarabel
    from scipy import sparse

    size = len(inequalities[0].F)
    work = work_to_solve([size] * len(inequalities))
    if not limit.allows(work):
        return None
    limit.spend(work)

    blocks = [_rows_of(each, len(cost)) for each in inequalities]
    A = sparse.csc_matrix(np.vstack([fixed, *(rows for rows, _ in blocks)]))
    b = np.concatenate([[value], *(constant for _, constant in blocks)])
    cones = [clarabel.ZeroConeT(1), *(clarabel.PSDTriangleConeT(size) for _ in blocks)]
    settings = clarabel.DefaultSettings()
    options = clarabel_options(limit) | {"verbose": False, "chordal_decomposition_enable": False}
    for name, setting in options.items():
        setattr(settings, name, setting)
    no_squares = sparse.csc_matrix((len(cost), len(cost)))
    try:
        answer = clarabel.DefaultSolver(no_squares, cost, A, b, cones, settings).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how Rust reports a failed eigenproblem
            raise
        return None

    x = np.array(answer.x)
    if "Infeasible" in str(answer.status) or not np.isfinite(x).all() or limit.seconds_left <= 0:
        limit.is_reached()  # so that a stop by the clock is noted
        return None
    P = [unpacked(entries) for entries in x[:-1].reshape(-1, packed_length(size))]
    return Solution(np.array(P), float(x[-1]))


def _rows_of(inequality: Inequality, unknowns: int) -> tuple[Matrix, Matrix]:
    """Return Clarabel's A and b for one inequality, which it reads as b − A x ⪰ 0."""
    size = len(inequality.F)
    length = packed_length(size)

    def columns(number: int) -> slice:
        return slice(number * length, (number + 1) * length)

    A = np.zeros((length, unknowns))
    for number, weight in inequality.before.items():
        A[:, columns(number)] -= weight * np.eye(length)
    for number, weight in inequality.after.items():
        A[:, columns(number)] += weight * congruence(inequality.F.T)
    A[:, -1] = inequality.weight * packed(np.eye(size))
    b = np.zeros(length) if inequality.added is None else -packed(inequality.added)
    # The rows of a step that changes z little are tiny, and the solver would lose their digits.
    scale = 1 / max(np.abs(A[:, :-1]).max(), 1e-6)
    return scale * A, scale * b
