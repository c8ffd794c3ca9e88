"""How well the loop controlled, summed a batch of steps at a time."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Final, Literal

import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError
from ...launch.spool import Header
from ...theory.linear.arithmetic import product
from ...theory.linear.targets import values_at
from ...theory.linear.weights import cost_weights
from ..results.trace import Logged
from ..scenario.keys import PlantKeys

SETTLED_WITHIN: Final = 0.02  # of the largest distance from the steady state


class QualityMeter:
    """With setpoints, the cost and the settling count from their steady states."""

    def __init__(self, header: Header, plant: PlantKeys) -> None:
        self._targets, self._timing, self._C = header.targets, header.timing, np.array(plant.C)
        states, inputs = np.shape(plant.B)
        try:
            self._Q, self._R = cost_weights(header.scenario["control"], states, inputs)
        except InputError:  # a user's scheme may mean something else by these letters
            self._Q, self._R = cost_weights({}, states, inputs)
        self._steps = 0
        self._cost = self._state_squares = self._input_squares = self._tracking_squares = 0.0
        self._state_peak = self._input_peak = 0.0
        # The last setpoint that the run reaches is the one to settle at.
        steps = (target.step for target in self._targets if target.step < self._timing.steps)
        self._change = max(steps, default=0)
        self._furthest, self._settled_from = 0.0, self._change

    def add(self, logged: Logged) -> None:
        # A row for each entry of a vector, as NumPy is quick along the steps and slow across.
        x, periods = logged.numbers.x.T, self._timing.periods
        u = logged.numbers.u.T.reshape(periods, -1, x.shape[1])
        with np.errstate(all="ignore"):
            away, outputs = self._less_target(x, logged, "x"), product(self._C, x)
            # The sensor's noise is no part of how well the plant tracks, if the state is known.
            np.copyto(outputs, logged.numbers.y.T, where=np.isnan(x[:1]))
            misses = self._less_target(outputs, logged, "y")
            efforts = [_quadratic(self._R, period) for period in self._less_target(u, logged, "u")]
            costs = _quadratic(self._Q, away) + _summed(efforts) / periods
            self._cost = _in_order(self._cost, costs)
            self._state_squares = _in_order(self._state_squares, _summed(x * x))
            squares = _summed(_summed(u * u)) / periods
            self._input_squares = _in_order(self._input_squares, squares)
            self._tracking_squares = _in_order(self._tracking_squares, _summed(misses * misses))
        self._state_peak = np.maximum(self._state_peak, np.abs(x).max())
        self._input_peak = np.maximum(self._input_peak, np.abs(u).max())
        self._steps += len(logged.step)
        since = max(0, self._change - int(logged.step[0]))
        if since < len(logged.step):
            distances = np.abs(away[:, since:]).max(axis=0)
            self._furthest = np.maximum(self._furthest, distances.max())
            unsettled = logged.step[since:][~(distances <= SETTLED_WITHIN * self._furthest)]
            self._settled_from = max(self._settled_from, int(unsettled.max(initial=-1)) + 1)

    def _less_target(self, values: Matrix, logged: Logged, part: Literal["y", "x", "u"]) -> Matrix:
        return values - values_at(self._targets, logged.step, part).T if self._targets else values

    def measures(self) -> dict[str, float]:
        """By their names in the summary; NaN where one is not known."""
        steps = self._steps or math.nan
        settling = (self._settled_from - self._change) * self._timing.step_seconds
        return {
            "cost": self._cost / steps,
            "state_rms": math.sqrt(self._state_squares / steps),
            "state_peak": self._state_peak,
            "input_rms": math.sqrt(self._input_squares / steps),
            "input_peak": self._input_peak,
            "tracking_error": math.sqrt(self._tracking_squares / steps),
            "settling_time": settling if self._settled_from < steps else math.nan,
        }


def _quadratic(weights: Matrix, vectors: Matrix) -> Matrix:
    """vᵀ W v, for each column."""
    return _summed(vectors * product(weights, vectors))


def _summed(rows: Iterable[Matrix]) -> Matrix:
    """Unlike NumPy's sum, in an order that does not depend on the rows' length."""
    return reduce(np.add, rows)


def _in_order(total: float, terms: Matrix) -> float:
    """Added one by one, so that the sum does not depend on where the batches end."""
    return float(np.add.accumulate(np.concatenate(([total], terms)))[-1])
