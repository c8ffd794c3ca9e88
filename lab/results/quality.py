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
from ..scenario.keys import PlantKeys
from ..scenario.past_inputs import PastInputs
from .trace import Logged

SETTLED_WITHIN: Final = 0.02  # of the largest distance from the steady state


class QualityMeter:
    """Every input period counts. With setpoints, cost and settling are from their steady states."""

    def __init__(self, header: Header, plant: PlantKeys) -> None:
        self._targets, self._timing = header.targets, header.timing
        past = PastInputs(plant)
        self._own = len(plant.A)  # past inputs follow these states, and are no part of their size
        self._C = past.output_matrix()
        try:
            self._Q, self._R = past.cost_weights(header.scenario["control"])
        except InputError:  # a user's scheme may mean something else by these letters
            self._Q, self._R = past.cost_weights({})
        self._steps = 0
        self._cost = self._state_squares = self._input_squares = self._tracking_squares = 0.0
        self._state_peak = self._input_peak = 0.0
        # The last setpoint that the run reaches is the one to settle at.
        steps = (target.step for target in self._targets if target.step < self._timing.steps)
        self._change = max(steps, default=0)
        self._furthest, self._settled_from = 0.0, self._change

    def add(self, logged: Logged) -> None:
        # A row for each entry of a vector, as NumPy is quick along the steps and slow across.
        first, periods = logged.numbers.x.T, self._timing.periods
        states = [first, *logged.states_within.transpose(1, 2, 0)]
        own = [x[: self._own] for x in states]
        u = logged.numbers.u.T.reshape(periods, -1, first.shape[1])
        with np.errstate(all="ignore"):
            aways = [self._less_target(x, logged, "x") for x in states]
            outputs = [product(self._C, x) for x in states]
            for y in outputs:  # the sensor's noise is no part of the tracking, if x is known
                np.copyto(y, logged.numbers.y.T, where=np.isnan(first[:1]))
            misses = [self._less_target(y, logged, "y") for y in outputs]
            efforts = [_quadratic(self._R, period) for period in self._less_target(u, logged, "u")]
            costs = _mean([_quadratic(self._Q, away) for away in aways]) + _mean(efforts)
            self._cost = _in_order(self._cost, costs)
            self._state_squares = _in_order(self._state_squares, _mean_square(own))
            self._input_squares = _in_order(self._input_squares, _mean_square(list(u)))
            self._tracking_squares = _in_order(self._tracking_squares, _mean_square(misses))
        self._state_peak = np.max([self._state_peak, *(np.abs(x).max() for x in own)])
        self._input_peak = np.maximum(self._input_peak, np.abs(u).max())
        self._steps += len(logged.step)
        since = max(0, self._change - int(logged.step[0]))
        if since < len(logged.step):
            sizes = (np.abs(away[: self._own, since:]).max(axis=0) for away in aways)
            distances = reduce(np.maximum, sizes)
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


def _mean(periods: list[Matrix]) -> Matrix:
    return periods[0] if len(periods) == 1 else _summed(periods) / len(periods)


def _mean_square(periods: list[Matrix]) -> Matrix:
    """Of vᵀv over a step's input periods, for each step."""
    return _mean([_summed(vectors * vectors) for vectors in periods])


def _summed(rows: Iterable[Matrix]) -> Matrix:
    """Unlike NumPy's sum, in an order that does not depend on the rows' length."""
    return reduce(np.add, rows)


def _in_order(total: float, terms: Matrix) -> float:
    """Added one by one, so that the sum does not depend on where the batches end."""
    return float(np.add.accumulate(np.concatenate(([total], terms)))[-1])
