"""How well the loop controlled, summed a batch of steps at a time."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Final, Literal

import numpy as np

from ...base.arrays import Integers, Matrix
from ...base.errors import InputError
from ...launch.spool import Header
from ...theory.linear.arithmetic import product
from ...theory.linear.targets import values_at
from ..scenario.past_inputs import PastInputs
from .header import plant_keys
from .periods import Periods, column_norms

SETTLED_WITHIN: Final = 0.02  # of the largest distance from the steady state


class _QuadraticForm:
    """v ↦ vᵀ W v."""

    def __init__(self, weights: Matrix) -> None:
        self._weights = weights
        self._is_diagonal = np.array_equal(weights, np.diag(weights.diagonal()))
        self._diagonal = weights.diagonal()[:, np.newaxis]
        self.is_identity = np.array_equal(weights, np.eye(len(weights)))

    def of_columns(self, vectors: Matrix) -> Matrix:
        if self._is_diagonal:  # the usual case, with the same bits for much less work
            return _summed(vectors * (self._diagonal * vectors))
        return _summed(vectors * product(self._weights, vectors))


class Objective:
    """What a run is measured against: its setpoints, and the weights of its cost."""

    def __init__(self, header: Header) -> None:
        plant = plant_keys(header)
        past_inputs = PastInputs(plant)
        try:
            Q, R = past_inputs.cost_weights(header.scenario["control"])
        except InputError:  # a user's scheme may mean something else by these letters
            Q, R = past_inputs.cost_weights({})
        self.state_cost = _QuadraticForm(Q)
        self.input_cost = _QuadraticForm(R)
        self.C = past_inputs.output_matrix()
        self.own_states = len(plant.A)  # any past inputs follow these, and count in no size of x
        self.timing = header.timing
        self.targets = header.targets
        reached = [target.step for target in self.targets if target.step < self.timing.steps]
        self.last_change = max(reached, default=0)  # the setpoint to settle at begins here
        has_no_weights = self.state_cost.is_identity and self.input_cost.is_identity
        self.cost_is_squares = has_no_weights and not self.targets and not past_inputs.count

    def from_target(
        self, periods: list[Matrix], steps: Integers, part: Literal["y", "x", "u"]
    ) -> list[Matrix]:
        """These values, less the ones that hold the setpoint of each step."""
        if not self.targets:
            return periods
        target = values_at(self.targets, steps, part).T
        return [values - target for values in periods]


class QualityMeter:
    """Every input period counts. With setpoints, cost and settling are from their steady states."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._steps = 0
        self._cost = 0.0
        self._state_squares = 0.0
        self._input_squares = 0.0
        self._tracking_squares = 0.0
        self.state_peak = 0.0
        self._input_peak = 0.0
        self._furthest = 0.0  # from the last setpoint's steady state
        self._settled_from = objective.last_change

    def add(self, steps: Integers, periods: Periods) -> None:
        objective = self._objective
        state_errors = objective.from_target(periods.x, steps, "x")
        input_errors = objective.from_target(periods.u, steps, "u")
        output_errors = objective.from_target(periods.outputs, steps, "y")
        own_states = [x[: objective.own_states] for x in periods.x]
        state_squares = _mean_square(own_states)
        input_squares = _mean_square(periods.u)
        if objective.cost_is_squares:
            costs = state_squares + input_squares
        else:
            state_costs = _mean([objective.state_cost.of_columns(x) for x in state_errors])
            input_costs = _mean([objective.input_cost.of_columns(u) for u in input_errors])
            costs = state_costs + input_costs

        self._cost = _added_in_order(self._cost, costs)
        self._state_squares = _added_in_order(self._state_squares, state_squares)
        self._input_squares = _added_in_order(self._input_squares, input_squares)
        self._tracking_squares = _added_in_order(
            self._tracking_squares, _mean_square(output_errors)
        )

        for norms in periods.norms:
            self.state_peak = _larger(self.state_peak, norms.max())
        for u in periods.u:
            self._input_peak = _larger(self._input_peak, np.abs(u).max())

        distances = periods.norms
        if objective.targets:
            distances = [column_norms(x[: objective.own_states]) for x in state_errors]
        self._track_settling(reduce(np.maximum, distances))
        self._steps += len(steps)

    def _track_settling(self, distances: Matrix) -> None:
        """``distances`` are from the steady state, for each step of the new batch."""
        end = self._steps + len(distances)
        distances = distances[max(0, self._objective.last_change - self._steps) :]
        if not len(distances):
            return
        self._furthest = _larger(self._furthest, distances.max())
        is_settled = distances <= SETTLED_WITHIN * self._furthest  # False for a NaN
        settled_at_the_end = int(is_settled[::-1].argmin())  # 0 too if all are
        if not is_settled[-1 - settled_at_the_end]:
            self._settled_from = end - settled_at_the_end

    def measures(self) -> dict[str, float]:
        """By their names in the summary; NaN where one is not known."""
        steps = self._steps or math.nan
        settling_time = math.nan
        if self._settled_from < self._steps:
            settling_steps = self._settled_from - self._objective.last_change
            settling_time = settling_steps * self._objective.timing.step_seconds
        return {
            "cost": self._cost / steps,
            "state_rms": math.sqrt(self._state_squares / steps),
            "state_peak": self.state_peak,
            "input_rms": math.sqrt(self._input_squares / steps),
            "input_peak": self._input_peak,
            "tracking_error": math.sqrt(self._tracking_squares / steps),
            "settling_time": settling_time,
        }


def _larger(so_far: float, value: float) -> float:
    """Unlike ``max``, it keeps a NaN in either place."""
    return float(value) if value > so_far or math.isnan(value) else so_far


def _mean(periods: list[Matrix]) -> Matrix:
    if len(periods) == 1:
        return periods[0]
    return _summed(periods) / len(periods)


def _mean_square(periods: list[Matrix]) -> Matrix:
    """The mean of vᵀv over a step's input periods, for each step."""
    return _mean([_summed(vectors * vectors) for vectors in periods])


def _summed(rows: Iterable[Matrix]) -> Matrix:
    """Unlike NumPy's sum, in an order that does not depend on the rows' length."""
    return reduce(np.add, rows)


def _added_in_order(total: float, terms: Matrix) -> float:
    """Add them one by one, so that the sum does not depend on where the batches end.

    It overwrites ``terms``.
    """
    terms[0] += total
    return float(np.add.accumulate(terms, out=terms)[-1])
