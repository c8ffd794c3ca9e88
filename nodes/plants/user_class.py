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
        """Whether y is further from C x than the noise can explain."""
        return self.is_beyond(y, self.C.of(x), self.noise)

    def step_violates(self, before: Vector, u: Vector, after: Vector) -> bool:
        """Whether x⁺ is further from A x + B u than the disturbance and the uncertainty explain."""
        n = len(before)
        allowed = filled(len(after), 0.0)
        for i in range(n):
            allowed[i] = self.disturbance[i]
        for j in range(self.uncertainty.shape[1]):
            size = abs(before[j] if j < n else u[j - n])
            for i in range(n):
                allowed[i] += self.uncertainty[i, j] * size
        return self.is_beyond(after, self.AB.of_both(before, u), allowed)

    def is_beyond(self, real: Vector, modelled: Vector, allowed: Vector) -> bool:
        rounding = 1e-12 * peak(real)
        for i in range(len(real)):
            if abs(real[i] - modelled[i]) > allowed[i] + rounding + self.floor:
                return True
        return False


def model_check(model: Model) -> ModelCheck:
    uncertainty = np.zeros((model.states, 0)) if model.uncertainty is None else model.uncertainty
    return ModelCheck(
        AB=LinearMap(model.A, model.B),
        C=LinearMap(model.C),
        uncertainty=plain_array(uncertainty),
        disturbance=disturbance_of(model).bounds.tolist(),
        noise=noise_of(model).bounds.tolist(),
        floor=model.floor,
    )


class _UncheckedStep(NamedTuple):
    before: Vector | None
    u: Vector


class UserPlant(Plant):
    """Checks what a user's plant returns, and how far it strays from the linear model."""

    def __init__(self, model: Model, setup: PlantSetup) -> None:
        self._model = model
        self._name = str(setup.model)
        self._check = model_check(model)
        self.model_violations = 0  # times that it left the model by more than w̄ or v̄
        self.unchecked_steps = 0  # and times that this could not be checked
        self._x: Vector | None = None  # the state, once it has been asked for since the last input
        self._last_step: _UncheckedStep | None = None
        plant_class = find_plant(self._name)
        self._plant = self._call(plant_class, dt=model.dt, x0=np.array(setup.x0), **setup.options)

    def measure(self) -> Vector:
        y = self._numbers("measure", self._call(self._plant.measure), self._model.outputs)
        x = self.state()
        if x is None:
            self.unchecked_steps += 1
        elif self._check.output_violates(x, y):
            self.model_violations += 1
        return y

    def apply(self, u: Vector) -> None:
        self._last_step = _UncheckedStep(self.state(), u)
        self._x = None
        self._call(self._plant.apply, np.array(u))

    def stop(self) -> None:
        if hasattr(self._plant, "stop"):
            self._call(self._plant.stop)

    def state(self) -> Vector | None:
        if self._x is None and hasattr(self._plant, "state"):
            x = self._call(self._plant.state)
            if x is not None:
                self._x = self._numbers("state", x, self._model.states)
        # The step is checked only now: hardware reaches its next state long after ``apply``.
        if self._last_step is not None:
            self._check_step(self._last_step, after=self._x)
            self._last_step = None
        return self._x

    def _check_step(self, step: _UncheckedStep, after: Vector | None) -> None:
        if step.before is None or after is None:
            self.unchecked_steps += 1
        elif self._check.step_violates(step.before, step.u, after):
            self.model_violations += 1

    def _call(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        """Call the user's code. Whatever it raises ends the run, with the plant's name."""
        try:
            return function(*arguments, **options)
        except (Exception, SystemExit) as error:
            raise RunError(f"the plant {self._name} raised {describe(error)}") from error

    def _numbers(self, method: str, values: Any, count: int) -> Vector:
        """What the user's ``method`` returned, as ``count`` finite floats."""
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
