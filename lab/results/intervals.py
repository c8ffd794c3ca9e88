"""Confidence intervals over seeds."""

import math
from typing import Any

import numpy as np


def estimate(values: list[Any]) -> tuple[float, float | None, float | None]:
    """Return the mean, and the ends of its 95 % interval.

    Flags get Wilson's interval, and numbers get Student's. The ends are None if there is only one
    number, or if a few large ones carry the mean.
    """
    from scipy import stats

    count = len(values)
    mean = float(np.mean(values))
    if all(isinstance(value, bool) for value in values):
        low, high = stats.binomtest(sum(values), count).proportion_ci(method="wilson")
        return mean, low, high
    if count < 2 or few_carry_the_mean(values):
        return mean, None, None
    half_width = float(stats.t.ppf(0.975, count - 1) * stats.sem(values))
    return mean, mean - half_width, mean + half_width


def few_carry_the_mean(values: list[float]) -> bool:
    """Whether the mean falls by over half without the largest tenth of the values."""
    tenth = math.ceil(len(values) / 10)
    rest = sorted(values)[:-tenth]
    return bool(rest and np.mean(rest) < np.mean(values) / 2)
