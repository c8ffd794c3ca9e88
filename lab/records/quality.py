"""How well the loop controlled, summed a batch of steps at a time."""

import math
from typing import Final

import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError
from ...launch.spool import Header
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
        x, periods = logged.numbers.x, self._timing.periods
        u = logged.numbers.u.reshape(len(x), periods, -1)
        away = x - values_at(self._targets, logged.step, "x")
        effort = u - values_at(self._targets, logged.step, "u")[:, None]
        # The sensor's noise is no part of how well the plant tracks, if the state is known.
        outputs = np.where(np.isnan(x[:, :1]), logged.numbers.y, np.einsum("ki,ji->kj", x, self._C))
        misses = outputs - values_at(self._targets, logged.step, "y")
        with np.errstate(all="ignore"):
            costs = np.einsum("ki,ij,kj->k", away, self._Q, away)
            costs += np.einsum("kpi,ij,kpj->k", effort, self._R, effort) / periods
            self._cost = _in_order(self._cost, costs)
            self._state_squares = _in_order(self._state_squares, x * x)
            self._input_squares = _in_order(self._input_squares, u * u / periods)
            self._tracking_squares = _in_order(self._tracking_squares, misses * misses)
        self._state_peak = np.maximum(self._state_peak, np.abs(x).max())
        self._input_peak = np.maximum(self._input_peak, np.abs(u).max())
        self._steps += len(x)
        since = logged.step >= self._change
        if since.any():
            distances = np.abs(away[since]).max(axis=1)
            self._furthest = np.maximum(self._furthest, distances.max())
            unsettled = logged.step[since][~(distances <= SETTLED_WITHIN * self._furthest)]
            self._settled_from = max(self._settled_from, int(unsettled.max(initial=-1)) + 1)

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


def _in_order(total: float, terms: Matrix) -> float:
    """Added one by one, so that the sum does not depend on where the batches end."""
    return float(np.add.accumulate(np.append(total, terms))[-1])
