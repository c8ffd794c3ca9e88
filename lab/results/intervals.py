"""Confidence intervals over seeds."""

import math
from typing import Any

import numpy as np


def estimate(values: list[Any]) -> tuple[float, float | None, float | None]:
    """The mean and its 95 % interval: Wilson's for a share, and Student's where that is founded."""
    from scipy import stats

    count, mean = len(values), float(np.mean(values))
    if all(isinstance(value, bool) for value in values):
        low, high = stats.binomtest(sum(values), count).proportion_ci(method="wilson")
        return mean, low, high
    if count < 2 or few_carry_the_mean(values):
        return mean, None, None
    spread = float(stats.t.ppf(0.975, count - 1) * stats.sem(values))
    return mean, mean - spread, mean + spread


def few_carry_the_mean(values: list[float]) -> bool:
    """Whether the mean falls by over half without the largest tenth of the values."""
    rest = sorted(values)[: -math.ceil(len(values) / 10)]
    return bool(rest and np.mean(rest) < np.mean(values) / 2)
