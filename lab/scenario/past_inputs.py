"""A plant with a delay or a D, as one without: its state also holds the inputs that still matter.

With a delay of d whole steps and a share of one more, a step is driven first by u(k − d − 1) and
then by u(k − d). And y, which is sampled just before the input changes, sees u(k − d − 1).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...base.arrays import Matrix, as_array
from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import Table
from ...theory.linear.weights import cost_weights
from .deviations import sizes
from .keys import PlantKeys
from .plant_formats import MAX_DIMENSION


class PastInputs:
    """The extra states are u₁(k − 1), u₁(k − 2), …, and then those of the next input."""

    def __init__(self, keys: PlantKeys) -> None:
        self._keys, (self._own, inputs) = keys, np.shape(keys.B)
        delays = sizes("input_delay", keys.input_delay, inputs)
        steps = np.zeros(inputs) if delays is None else delays / keys.dt
        steps = np.where(np.abs(steps - steps.round()) < 1e-9, steps.round(), steps)
        self._shares, whole = np.modf(steps)
        self._D = np.zeros((len(keys.C), inputs)) if keys.D is None else np.array(keys.D)
        is_seen = self._D.any(axis=0)
        if keys.time == "discrete":
            _require_whole_and_causal(self._shares, is_seen & (whole == 0), keys.dt)
        seen_age = whole + (keys.time == "continuous")
        counts = np.maximum(np.ceil(steps), seen_age * is_seen)
        if self._own + counts.sum() > MAX_DIMENSION:
            raise InputError(
                f"plant.input_delay takes a state for each step, {counts.sum():.0f} in all, and a "
                f"plant may have {MAX_DIMENSION}; use a longer plant.dt"
            )
        self._whole, self._seen_age, self._counts = (
            each.astype(int) for each in (whole, seen_age, counts)
        )
        self.count = int(counts.sum())
        self.states: int = self._own + self.count

    def _column(self, number: int, age: int) -> int:
        """Where [A B] takes this input, as it was ``age`` steps ago."""
        return (
            self._own + int(self._counts[:number].sum()) + age - 1 if age else self.states + number
        )

    def spread(self, over: Callable[[float], Matrix]) -> Matrix:
        """[A B] with zero rows for the past inputs. ``over(t)`` is the plant's for t seconds."""
        n, step = self._own, over(self._keys.dt)
        whole = np.zeros((self.states, self.states + len(self._whole)))
        whole[:n, :n] = step[:, :n]
        for j, (age, share) in enumerate(zip(self._whole, self._shares, strict=True)):
            later = over((1 - share) * self._keys.dt)[:, n + j] if share else step[:, n + j]
            whole[:n, self._column(j, age)] = later
            if share:
                whole[:n, self._column(j, age + 1)] = step[:, n + j] - later
        return whole

    def dynamics(self, over: Callable[[float], Matrix]) -> Matrix:
        """As ``spread``, with the rows by which each past input ages."""
        whole = self.spread(over)
        for j, count in enumerate(self._counts):
            for age in range(count):
                whole[self._column(j, age + 1), self._column(j, age)] = 1.0
        return whole

    def output_matrix(self) -> Matrix:
        C: Matrix = np.pad(np.array(self._keys.C, dtype=float), ((0, 0), (0, self.count)))
        for j in np.flatnonzero(self._D.any(axis=0)).tolist():
            C[:, self._column(j, self._seen_age[j])] = self._D[:, j]
        return C

    def padded(self, values: Any) -> Any:
        """A vector or a square matrix over the plant's own states, with zeros for the rest."""
        return None if values is None else np.pad(values, (0, self.count))

    def cost_weights(self, control: Table) -> tuple[Matrix, Matrix]:
        return cost_weights(self.in_control({"Q": 1.0} | control), self.states, len(self._whole))

    def in_control(self, control: Table, has_lqr_gain: bool = False) -> Table:
        """Q and K may be given for the plant's own states. The past inputs then cost nothing."""
        if not self.count:
            return control
        if has_lqr_gain and "K" not in control:
            control = {"Q": 1.0} | control
        wider = {}
        if "Q" in control:
            Q = as_array("control.Q", control["Q"])
            Q = np.full(self._own, Q.item()) if Q.size == 1 else Q
            wider["Q"] = (self.padded(Q) if len(Q) == self._own else Q).tolist()
        if (
            "K" in control
            and (K := np.atleast_2d(as_array("control.K", control["K"]))).shape[1] == self._own
        ):
            wider["K"] = np.pad(K, ((0, 0), (0, self.count))).tolist()
        return control | wider


def _require_whole_and_causal(shares: Matrix, acts_at_once: Any, dt: float) -> None:
    if shares.any():
        raise InputError(
            f"a discrete plant says nothing of the time between steps, so plant.input_delay must "
            f"be a multiple of plant.dt = {dt:g}; round it, or give the continuous plant"
        )
    if acts_at_once.any():
        raise InputError(
            "plant.D is not zero, so in this discrete plant y would depend on the input that is "
            "computed from it",
            Remedy("have each input act one step later, with", {"plant.input_delay": dt}),
        )
