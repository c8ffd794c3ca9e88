"""The simulated plant: the linear model, with seeded disturbance and noise."""

from collections.abc import Iterator
from itertools import chain, count

import numpy as np

from ..base.arrays import Vector
from ..theory.linear.arithmetic import linear_map
from ..theory.linear.model import Model
from .draws import Draws, disturbances, noises
from .physics import Plant, PlantSetup


class LinearPlant(Plant):
    """x⁺ = A x + B u + w and y = C x + v, with seeded w and v."""

    def __init__(self, model: Model, setup: PlantSetup) -> None:
        self._x: Vector = setup.x0
        self._w = _one_by_one(disturbances(model, setup))
        self._v = _one_by_one(noises(model, setup))
        true = (
            (model.A, model.B)
            if setup.true_plant is None
            else np.hsplit(setup.true_plant, [model.states])
        )
        self._step = linear_map(*true)
        self._output = linear_map(model.C)

    def measure(self) -> Vector:
        y = self._output(self._x)
        return y if self._v is None else _add(y, next(self._v))

    def apply(self, u: Vector) -> None:
        x = self._step(self._x, u)
        self._x = x if self._w is None else _add(x, next(self._w))

    def state(self) -> Vector:
        return self._x


def _add(left: Vector, right: Vector) -> Vector:
    return [a + b for a, b in zip(left, right, strict=True)]


def _one_by_one(draws: Draws | None) -> Iterator[Vector] | None:
    if draws is None:
        return None
    return chain.from_iterable(draws.take(256).tolist() for _ in count())
