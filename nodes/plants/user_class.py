"""A user's own plant, be it a simulation or hardware, and the checks on what it returns."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Matrix, Vector, plain_array
from ...base.errors import RunError, describe
from ...base.kernels import kernel
from ...base.plugins import load_class
from ...theory.linear.arithmetic import peak
from ...theory.linear.maps import LinearMap, filled
from ...theory.linear.model import Model, disturbance_of, noise_of
from .interface import Plant, PlantSetup


def find_plant(reference: str) -> Any:
    return load_class(reference, "plant.model", ("measure", "apply"))


@kernel
class ModelCheck(NamedTuple):
    """Whether a plant has left the linear model by more than the scheme was told of."""

    AB: LinearMap
    C: LinearMap
    uncertainty: Matrix  # with no column if none is stated
    disturbance: Vector  # the bound on each entry
    noise: Vector
    floor: float

    def output_violates(self, x: Vector, y: Vector) -> bool:
        return self.is_beyond(y, self.C.of(x), self.noise)

    def step_violates(self, before: Vector, u: Vector, after: Vector) -> bool:
        allowed, n = filled(len(after), 0.0), len(before)
        for i in range(n):
            allowed[i] = self.disturbance[i]
        for j in range(self.uncertainty.shape[1]):
            size = abs(before[j] if j < n else u[j - n])
            for i in range(n):
                allowed[i] += self.uncertainty[i, j] * size
        return self.is_beyond(after, self.AB.of_both(before, u), allowed)

    def is_beyond(self, real: Vector, modelled: Vector, allowed: Vector) -> bool:
        rounding, beyond = 1e-12 * peak(real), False
        for i in range(len(real)):
            beyond |= abs(real[i] - modelled[i]) > allowed[i] + rounding + self.floor
        return beyond


def model_check(model: Model) -> ModelCheck:
    stated = np.zeros((model.states, 0)) if model.uncertainty is None else model.uncertainty
    AB, C = LinearMap(model.A, model.B), LinearMap(model.C)
    w, v = disturbance_of(model).bounds.tolist(), noise_of(model).bounds.tolist()
    return ModelCheck(AB, C, plain_array(stated), w, v, model.floor)


class UserPlant(Plant):
    """Checks what a user's plant returns, and how far it strays from the linear model."""

    def __init__(self, model: Model, setup: PlantSetup) -> None:
        reference = str(setup.model)
        self._model, self._name = model, reference
        self._check = model_check(model)
        self.model_violations = 0  # times that it left the model by more than w̄ or v̄
        self.unchecked_steps = 0  # and times that this could not be checked
        self._x: Vector | None = None
        self._last_step: tuple[Vector | None, Vector] | None = None  # its x and u, until checked
        self._plant = self._call(
            find_plant(reference), dt=model.dt, x0=np.array(setup.x0), **setup.options
        )

    def measure(self) -> Vector:
        y = self._numbers("measure", self._call(self._plant.measure), self._model.outputs)
        if (x := self.state()) is not None:
            self.model_violations += bool(self._check.output_violates(x, y))
        else:
            self.unchecked_steps += 1
        return y

    def apply(self, u: Vector) -> None:
        self._last_step, self._x = (self.state(), u), None
        self._call(self._plant.apply, np.array(u))

    def stop(self) -> None:
        if hasattr(self._plant, "stop"):
            self._call(self._plant.stop)

    def state(self) -> Vector | None:
        if self._x is None and hasattr(self._plant, "state"):
            x = self._call(self._plant.state)
            self._x = None if x is None else self._numbers("state", x, self._model.states)
        # The step is checked only now: hardware reaches its next state long after ``apply``.
        if self._last_step:
            (before, u), self._last_step = self._last_step, None
            if before is None or self._x is None:
                self.unchecked_steps += 1
            else:
                self.model_violations += bool(self._check.step_violates(before, u, self._x))
        return self._x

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
