"""A batch's vectors at the start of each input period. Most schemes have one period in a step."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix, count_of
from ...theory.linear.arithmetic import product
from .trace import Logged


class Periods(NamedTuple):
    """Each list has a matrix for each period, with a row for each entry and a column for each step.

    That is the trace's layout transposed, since NumPy is quick along a long row.
    """

    x: list[Matrix]
    outputs: list[Matrix]  # C x, which has no noise; or the step's y, where x is unknown
    u: list[Matrix]
    norms: list[Matrix]  # ‖x‖∞ at each step, over the plant's own states


def periods_of(logged: Logged, C: Matrix, own_states: int, periods: int) -> Periods:
    """Past inputs may follow the plant's ``own_states`` in x."""
    numbers = logged.numbers
    x = [numbers.x.T]
    x += [logged.states_within[:, later].T for later in range(logged.states_within.shape[1])]
    norms = [column_norms(states[:own_states]) for states in x]
    outputs = [product(C, states) for states in x]
    is_unknown = np.isnan(x[0][0])
    if count_of(is_unknown):
        outputs = [np.where(is_unknown, numbers.y.T, y) for y in outputs]
    u = list(numbers.u.T.reshape(periods, -1, len(logged.step)))
    return Periods(x, outputs, u, norms)


def column_norms(vectors: Matrix) -> Matrix:
    """The ∞-norm of each column; NaN for one that holds a NaN."""
    norms: Matrix = reduce(np.maximum, np.abs(vectors))  # faster than max(axis=0)
    return norms
