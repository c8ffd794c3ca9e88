"""The simulated plant: the linear model, with seeded disturbance and noise."""

from collections.abc import Iterator
from itertools import chain, count, repeat
from typing import NamedTuple

import numpy as np

from ..base.arrays import Vector
from ..base.kernels import small_kernel
from ..theory.linear.maps import LinearMap, plus
from ..theory.linear.model import Model
from .draws import Draws, disturbances, noises
from .physics import Plant, PlantSetup


@small_kernel
class LinearDynamics(NamedTuple):
    """x⁺ = A x + B u + w and y = C x + v. Where there is no w or v, it is empty."""

    AB: LinearMap
    C: LinearMap

    def observed(self, x: Vector, v: Vector) -> Vector:
        y = self.C.of(x)
        return plus(y, v) if len(v) else y

    def driven(self, x: Vector, u: Vector, w: Vector) -> Vector:
        after = self.AB.of_both(x, u)
        return plus(after, w) if len(w) else after


def true_dynamics(model: Model, setup: PlantSetup) -> LinearDynamics:
    AB = np.hstack([model.A, model.B]) if setup.true_plant is None else setup.true_plant
    return LinearDynamics(LinearMap(AB), LinearMap(model.C))


class LinearPlant(Plant):
    def __init__(self, model: Model, setup: PlantSetup) -> None:
        self._dynamics = true_dynamics(model, setup)
        self._x: Vector = setup.x0
        self._w = _one_by_one(disturbances(model, setup))
        self._v = _one_by_one(noises(model, setup))

    def measure(self) -> Vector:
        return self._dynamics.observed(self._x, next(self._v))

    def apply(self, u: Vector) -> None:
        self._x = self._dynamics.driven(self._x, u, next(self._w))

    def state(self) -> Vector:
        return self._x


def _one_by_one(draws: Draws | None) -> Iterator[Vector]:
    if draws is None:
        return repeat(())
    return chain.from_iterable(draws.take(256).tolist() for _ in count())
