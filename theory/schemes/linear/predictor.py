"""The filter that runs beside the controller under ``on_loss = "predict"``."""

from typing import NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ....base.settings import Table
from ...linear.model import Model


class Predictor(NamedTuple):
    """ξ⁺ = A ξ + B u, where a sample first corrects ξ by M (y − C ξ).

    ξ is x̂, followed by the estimate d̂ of a constant load, if there is one. The load also stands
    for whatever the model gets wrong. Once the loop is at rest, d̂ has moved until y = C x̂ and ξ is
    at rest too. So the prediction is then the last sample, however long the outage.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    M: Matrix

    @property
    def size(self) -> int:
        return len(self.A)

    def error_map(self, steps: int) -> Matrix:
        """Return the map of ξ's error, on the exact model, between samples this far apart."""
        corrected = np.eye(self.size) - self.M @ self.C
        moved: Matrix = np.linalg.matrix_power(self.A, steps) @ corrected
        return moved


def predictor_with(model: Model, load_B: Matrix, M: Matrix) -> Predictor:
    """Return the filter for x⁺ = A x + B u + load_B d. M has a row for each entry of x and of d."""
    loads = load_B.shape[1]
    A = np.block([[model.A, load_B], [np.zeros((loads, model.states)), np.eye(loads)]])
    B = np.pad(model.B, ((0, loads), (0, 0)))
    C = np.pad(model.C, ((0, 0), (0, loads)))
    return Predictor(A, B, C, M)


def predictor_of(model: Model, control: Table) -> Predictor | None:
    """Return the filter of a designed ``[control]`` table; None if it does not predict."""
    if control["on_loss"] != "predict":
        return None
    M = np.array(control["M"], dtype=float)
    load = control["load"]
    if not load:
        return predictor_with(model, np.zeros((model.states, 0)), M)
    return predictor_with(model, np.array(load["B"], dtype=float), np.vstack([M, load["M"]]))
