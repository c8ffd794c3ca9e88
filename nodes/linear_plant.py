"""The simulated plant: the linear model, with seeded disturbance and noise."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..base.arrays import Vector
from ..theory.linear.arithmetic import linear_map
from ..theory.linear.model import Model
from .physics import Plant, PlantSetup


class LinearPlant(Plant):
    """x⁺ = A x + B u + w and y = C x + v, with seeded w and v."""

    def __init__(self, model: Model, setup: PlantSetup) -> None:
        self._x: Vector = setup.x0
        self._w = _draws(setup, 0, model.disturbance, model.states)
        self._v = _draws(setup, 1, model.noise, model.outputs)
        self._step = linear_map(model.A, model.B)
        self._output = linear_map(model.C)

    def measure(self) -> Vector:
        y = self._output(self._x)
        return y if self._v is None else _add(y, next(self._v))

    def apply(self, u: Vector) -> None:
        x = self._step(self._x, u)
        self._x = x if self._w is None else _add(x, next(self._w))

    def stop(self) -> None:
        """A simulation is safe as it stands."""

    def state(self) -> Vector:
        return self._x


def _add(left: Vector, right: Vector) -> Vector:
    return [a + b for a, b in zip(left, right, strict=True)]


def _draws(setup: PlantSetup, stream: int, bound: float, size: int) -> Iterator[Vector] | None:
    if not bound:
        return None
    # NumPy promises the raw bits of a seed for good, but not its distributions.
    bits = np.random.PCG64([setup.seed, stream])

    def block() -> list[Vector]:
        unit = (bits.random_raw((256, size)) >> np.uint64(11)) * 2.0**-52 - 1.0
        values = np.where(unit < 0, -1.0, 1.0) if setup.randomness == "extreme" else unit
        return list((bound * values).tolist())

    return chain.from_iterable(iter(block, None))
