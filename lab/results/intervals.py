"""Confidence intervals over seeds."""

from typing import Any

import numpy as np


def estimate(values: list[Any]) -> tuple[float, float, float]:
    """The mean and its 95 % interval: Wilson's for a share, and Student's otherwise."""
    from scipy import stats

    count, mean = len(values), float(np.mean(values))
    if all(isinstance(value, bool) for value in values):
        low, high = stats.binomtest(sum(values), count).proportion_ci(method="wilson")
        return mean, low, high
    spread = stats.t.ppf(0.975, count - 1) * stats.sem(values) if count > 1 else 0.0
    return mean, mean - float(spread), mean + float(spread)
