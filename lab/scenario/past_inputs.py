"""A plant with a delay or a D, as one without: its state also holds the inputs that still matter.

With a delay of d whole steps and a share of one more, a step is driven first by u(k − d − 1) and
then by u(k − d). And y, which is sampled just before the input changes, sees u(k − d − 1).
The *age* of u(k − a) is a.
"""

from collections.abc import Callable
from typing import Any, Final

import numpy as np

from ...base.arrays import Matrix, as_array
from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import Table
from ...theory.linear.weights import cost_weights
from .deviations import sizes
from .keys import PlantKeys

MAX_STATES: Final = 300  # the plant's own, and its past inputs


class PastInputs:
    """The extra states are u₁(k − 1), u₁(k − 2), …, and then those of the next input."""

    count: int
    """How many extra states there are."""
    states: int
    """The plant's own states and the extra ones."""

    def __init__(self, keys: PlantKeys) -> None:
        self._keys = keys
        self._own_states, self._inputs = np.shape(keys.B)
        self._D = np.zeros((len(keys.C), self._inputs))
        if keys.D is not None:
            self._D = np.array(keys.D)

        # Each of these has an entry for each input.
        delays = _delays_in_steps(keys, self._inputs)
        shares, whole_steps = np.modf(delays)
        is_seen_in_y = self._D.any(axis=0)
        if keys.time == "discrete":
            _require_whole_steps(shares, keys.dt)
            _require_causal(whole_steps[is_seen_in_y], keys.dt)
            ages_in_y = whole_steps
        else:
            ages_in_y = whole_steps + 1
        oldest_ages = np.maximum(np.ceil(delays), np.where(is_seen_in_y, ages_in_y, 0))

        if self._own_states + oldest_ages.sum() > MAX_STATES:
            raise InputError(
                f"plant.input_delay takes a state for each step, {oldest_ages.sum():.0f} in all, "
                f"and with its own states a plant may have {MAX_STATES}; use a longer plant.dt"
            )
        self._shares = shares
        self._whole_steps = whole_steps.astype(int)
        self._ages_in_y = ages_in_y.astype(int)
        self._oldest_ages = oldest_ages.astype(int)
        self.count = int(oldest_ages.sum())
        self.states = self._own_states + self.count

    def _column(self, j: int, age: int) -> int:
        """The column of [A B] that takes input j as it was ``age`` steps ago."""
        if age == 0:
            return self.states + j
        first = self._own_states + int(self._oldest_ages[:j].sum())
        return int(first + age - 1)

    def spread(self, held_for: Callable[[float], Matrix]) -> Matrix:
        """[A B] over all the states, with zeros in the rows of the past inputs.

        ``held_for(t)`` is [A B] of the plant without its delay, for an input held for t seconds.
        """
        n = self._own_states
        one_step = held_for(self._keys.dt)
        AB = np.zeros((self.states, self.states + self._inputs))
        AB[:n, :n] = one_step[:, :n]
        for j in range(self._inputs):
            age = self._whole_steps[j]
            effect = one_step[:, n + j]
            if self._shares[j] == 0:
                AB[:n, self._column(j, age)] = effect
            else:
                rest_of_step = (1 - self._shares[j]) * self._keys.dt
                effect_of_newer = held_for(rest_of_step)[:, n + j]
                AB[:n, self._column(j, age)] = effect_of_newer
                AB[:n, self._column(j, age + 1)] = effect - effect_of_newer
        return AB

    def dynamics(self, held_for: Callable[[float], Matrix]) -> Matrix:
        """As ``spread``, with the rows by which each past input ages."""
        AB = self.spread(held_for)
        for j, oldest_age in enumerate(self._oldest_ages):
            for age in range(oldest_age):
                AB[self._column(j, age + 1), self._column(j, age)] = 1.0
        return AB

    def output_matrix(self) -> Matrix:
        """C over all the states, which takes in D."""
        C = self._with_zero_columns(np.array(self._keys.C, dtype=float))
        for j in np.flatnonzero(self._D.any(axis=0)).tolist():
            C[:, self._column(j, self._ages_in_y[j])] = self._D[:, j]
        return C

    def padded(self, values: Any) -> Any:
        """A vector or a square matrix over the plant's own states, with zeros for the rest."""
        return None if values is None else np.pad(values, (0, self.count))

    def _with_zero_columns(self, matrix: Matrix) -> Matrix:
        return np.pad(matrix, ((0, 0), (0, self.count)))

    def cost_weights(self, control: Table) -> tuple[Matrix, Matrix]:
        """Q over all the states, and R."""
        return cost_weights(self.in_control({"Q": 1.0} | control), self.states, self._inputs)

    def in_control(self, control: Table, has_lqr_gain: bool = False) -> Table:
        """``[control]`` with any Q or K that leaves out the past inputs widened by zeros.

        The default Q of an LQR gain gives them no weight either.
        """
        if self.count == 0:
            return control
        control = dict(control)
        if has_lqr_gain and "K" not in control:
            control = {"Q": 1.0} | control
        if "Q" in control:
            Q = as_array("control.Q", control["Q"])
            if Q.size == 1:
                Q = np.full(self._own_states, Q.item())
            if len(Q) == self._own_states:
                Q = self.padded(Q)
            control["Q"] = Q.tolist()
        if "K" in control:
            K = np.atleast_2d(as_array("control.K", control["K"]))
            if K.shape[1] == self._own_states:
                control["K"] = self._with_zero_columns(K).tolist()
        return control


def _delays_in_steps(keys: PlantKeys, inputs: int) -> Matrix:
    """One that misses a whole number only by rounding, as 0.3/0.1 does, is made whole."""
    seconds = sizes("input_delay", keys.input_delay, inputs)
    if seconds is None:
        return np.zeros(inputs)
    steps = seconds / keys.dt
    return np.where(np.abs(steps - steps.round()) < 1e-9, steps.round(), steps)


def _require_whole_steps(shares: Matrix, dt: float) -> None:
    if shares.any():
        raise InputError(
            f"a discrete plant says nothing of the time between steps, so plant.input_delay must "
            f"be a multiple of plant.dt = {dt:g}; round it, or give the continuous plant"
        )


def _require_causal(ages_in_y: Matrix, dt: float) -> None:
    if (ages_in_y == 0).any():
        raise InputError(
            "plant.D is not zero, so in this discrete plant y would depend on the input that is "
            "computed from it",
            Remedy("have each input act one step later, with", {"plant.input_delay": dt}),
        )
