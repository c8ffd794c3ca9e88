"""The simulated plant: the linear model, with seeded disturbance and noise."""

from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Vector
from ...base.kernels import small_kernel
from ...theory.linear.maps import LinearMap
from ...theory.linear.model import Model
from .interface import Plant, PlantSetup
from .noise import NoiseSource, disturbances, noises

_VALUES_AT_A_TIME: Final = 256


@small_kernel
class LinearDynamics(NamedTuple):
    """x⁺ = A x + B u + w and y = C x + v. Where there is no w or v, it is empty.

    Each method fills in its first argument, so that a compiled run need allocate nothing for it.
    """

    AB: LinearMap
    C: LinearMap

    def observe(self, y: list[float], x: Vector, v: Vector) -> None:
        nothing = x[:0]  # an empty vector of the same kind, be that a list or an array
        self.C.write(y, x, nothing)
        for i in range(len(v)):
            y[i] += v[i]

    def drive(self, after: list[float], x: Vector, u: Vector, w: Vector) -> None:
        self.AB.write(after, x, u)
        for i in range(len(w)):
            after[i] += w[i]


def true_dynamics(model: Model, setup: PlantSetup) -> LinearDynamics:
    """Those of the model, unless ``plant.mismatch`` has changed them."""
    AB = np.hstack([model.A, model.B]) if setup.true_plant is None else setup.true_plant
    return LinearDynamics(LinearMap(AB), LinearMap(model.C))


class LinearPlant(Plant):
    """The simulation, behind the methods that any plant has. A step has ``periods`` inputs."""

    def __init__(self, model: Model, setup: PlantSetup, periods: int) -> None:
        self._dynamics = true_dynamics(model, setup)
        self._x: Vector = setup.x0
        self._w = _each_value(disturbances(model, setup, periods))
        self._v = _each_value(noises(model, setup))

    def measure(self) -> Vector:
        y: list[float] = []
        self._dynamics.observe(y, self._x, next(self._v))
        return y

    def apply(self, u: Vector) -> None:
        after: list[float] = []
        self._dynamics.drive(after, self._x, u, next(self._w))
        self._x = after

    def state(self) -> Vector:
        return self._x


def _each_value(source: NoiseSource | None) -> Iterator[Vector]:
    """Its values one by one, for ever. With no source, each is empty."""
    while True:
        if source is None:
            yield ()
        else:
            yield from source.take(_VALUES_AT_A_TIME).tolist()
