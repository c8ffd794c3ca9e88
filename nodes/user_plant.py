"""A user's own plant, be it a simulation or hardware, and the checks on what it returns."""

import math
from typing import Any

import numpy as np

from ..base.arrays import Matrix, Vector
from ..base.errors import RunError, describe
from ..base.plugins import load_class
from ..theory.linear.arithmetic import linear_map, peak
from ..theory.linear.model import Model
from .physics import Plant, PlantSetup


def find_plant(reference: str) -> Any:
    return load_class(reference, "plant.model", ("measure", "apply"))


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
            self._compare(after, self._step(before, u), self._allowed_for(before, u))
        else:
            self.unseen += 1

    def stop(self) -> None:
        if hasattr(self._plant, "stop"):
            self._call(self._plant.stop)

    def state(self) -> Vector | None:
        if self._x is None and hasattr(self._plant, "state"):
            x = self._call(self._plant.state)
            self._x = None if x is None else self._numbers("state", x, self._model.states)
        return self._x

    def _allowed_for(self, x: Vector, u: Vector) -> Matrix | float:
        """How far a step may leave the model, by what the scheme was told."""
        model = self._model
        if model.uncertainty is None:
            return model.disturbance
        return model.disturbance + model.uncertainty @ np.abs([*x, *u])

    def _compare(self, real: Vector, modelled: Vector, bound: Matrix | float) -> None:
        gaps = np.abs(np.subtract(real, modelled))
        self.strayed += bool((gaps > bound + 1e-12 * peak(real) + self._model.floor).any())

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
