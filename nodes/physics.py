"""The plant itself: the linear model, or the user's own simulation or hardware."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import chain
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from ..protocol.errors import RunError
from ..theory.arithmetic import Vector, linear_map, peak
from ..theory.errors import describe
from ..theory.model import Model
from ..theory.plugins import load_class
from ..theory.settings import Table

Randomness = Literal["uniform", "extreme"]


class Plant(ABC):
    """What the plant node drives. It is built as ``Class(dt=dt, x0=x0, **options)``."""

    @abstractmethod
    def measure(self) -> Vector:
        """The outputs y, now. Called once at the start of every step."""

    @abstractmethod
    def apply(self, u: Vector) -> None:
        """Hold the inputs u for the next input period."""

    @abstractmethod
    def stop(self) -> None:
        """Make the plant safe. Called once, however the run ends."""

    def state(self) -> Vector | None:
        """x, for the record alone; None where it is unknown."""
        return None


class PlantSetup(Struct, frozen=True):
    """What only the plant node knows."""

    x0: list[float]
    seed: int
    randomness: Randomness = "uniform"
    model: str | None = None
    options: Table = {}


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


def find_plant(reference: str) -> Any:
    return load_class(reference, "plant.model", ("measure", "apply", "stop"))


class UserPlant(Plant):
    """Checks what a user's plant returns, and how far it strays from the linear model."""

    def __init__(self, model: Model, setup: PlantSetup, reference: str) -> None:
        self._model, self._name = model, reference
        self._step, self._output = linear_map(model.A, model.B), linear_map(model.C)
        self.strayed = 0  # times that it left the model by more than w̄ or v̄
        self.unseen = 0  # and times that this could not be checked
        self._x: Vector | None = None
        self._plant = self._call(
            find_plant(reference), dt=model.dt, x0=np.array(setup.x0), **setup.options
        )

    def measure(self) -> Vector:
        y = self._numbers("measure", self._call(self._plant.measure), self._model.outputs)
        if (x := self.state()) is not None:
            self._compare(y, self._output(x), self._model.noise)
        else:
            self.unseen += 1
        return y

    def apply(self, u: Vector) -> None:
        before, self._x = self.state(), None
        self._call(self._plant.apply, np.array(u))
        if before is not None and (after := self.state()) is not None:
            self._compare(after, self._step(before, u), self._model.disturbance)
        else:
            self.unseen += 1

    def stop(self) -> None:
        self._call(self._plant.stop)

    def state(self) -> Vector | None:
        if self._x is None and hasattr(self._plant, "state"):
            x = self._call(self._plant.state)
            self._x = None if x is None else self._numbers("state", x, self._model.states)
        return self._x

    def _compare(self, real: Vector, modelled: Vector, bound: float) -> None:
        gap = peak([a - b for a, b in zip(real, modelled, strict=True)])
        self.strayed += gap > bound + 1e-12 * peak(real) + self._model.floor

    def _call(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except (Exception, SystemExit) as error:
            raise RunError(f"the plant {self._name} raised {describe(error)}") from error

    def _numbers(self, method: str, values: Any, count: int) -> Vector:
        try:
            numbers: list[float] = np.asarray(values, dtype=float).reshape(count).tolist()
        except (TypeError, ValueError):
            numbers = [math.nan]
        if not all(map(math.isfinite, numbers)):
            raise RunError(
                f"{self._name}.{method}() must return {count} finite numbers, "
                f"not {repr(values)[:80]}"
            )
        return numbers


def make_plant(model: Model, setup: PlantSetup) -> Plant:
    return UserPlant(model, setup, setup.model) if setup.model else LinearPlant(model, setup)
