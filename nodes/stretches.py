"""Takes the simulated plant through the steps between two samples in one compiled call.

It does what ``LockstepPlant`` does step by step, with the same kernels. That loop must stay in
Python for a user's plant, and its calls would take longer than all the rest of a sample.
"""

import math
from typing import Any, NamedTuple, Self, cast

import numpy as np

from ..base.arrays import Integers, Matrix, Vector
from ..base.kernels import small_kernel
from ..theory.kernel_scheme import Stretch, if_compiled
from ..theory.scheme import RunningScheme
from .journal import Batch, Shape
from .limits import limits_for
from .linear_plant import LinearPlant, true_dynamics
from .physics import Plant, PlantSetup


@small_kernel
class World(NamedTuple):
    """The plant, with room for its vectors."""

    plant: Any
    x: Matrix
    y: Matrix
    after: Matrix

    def live(self, u: Any, w: Matrix) -> None:
        """Move x through all of a step's input periods."""
        inputs = len(u) // len(w)
        for period in range(len(w)):
            own = u if len(w) == 1 else u[period * inputs : (period + 1) * inputs]
            self.plant.drive(self.after, self.x, own, w[period])
            for i in range(len(self.x)):
                self.x[i] = self.after[i]


class StretchRunner:
    """Making it compiles, if need be."""

    def __init__(self, scheme: RunningScheme[Any], setup: PlantSetup) -> None:
        from ..base.compiler import compiled
        from ..base.handles import handle_to

        model = scheme.model
        self._shape = Shape(model.states, model.outputs, model.inputs, scheme.periods)
        self._x, y, after = np.empty(model.states), np.empty(model.outputs), np.empty(model.states)
        world = World(true_dynamics(model, setup), self._x, y, after)
        self._fixed = handle_to(world), handle_to(limits_for(scheme, setup))
        self._numbers = np.empty((scheme.tau_max, self._shape.width))
        self._flags = np.empty(scheme.tau_max, dtype=np.int64)
        rows, flat = self._numbers, self._x
        examples = rows, flat, rows, rows, rows, self._flags
        self._live = compiled(_live_through, *self._fixed, *examples)

    @classmethod
    def if_possible(cls, scheme: RunningScheme[Any], setup: PlantSetup) -> Self | None:
        return cls(scheme, setup) if if_compiled(scheme) and setup.model is None else None

    def run(self, plant: Plant, stretch: Stretch, inputs: Vector, batch: Batch) -> int:
        """Apply and log these inputs. Returns their steps, or fewer if the plant diverges."""
        plant, shape = cast(LinearPlant, plant), self._shape
        steps = len(inputs) // (shape.periods * shape.inputs)
        self._x[:] = plant.state()
        w, v = plant.draws(steps * shape.periods, steps)
        u = np.array(inputs, dtype=float)
        lived: int = self._live(*self._fixed, stretch.known, u, w, v, self._numbers, self._flags)
        plant.move_to(self._x.tolist())
        batch.numbers += self._numbers[:lived].ravel().tolist()
        batch.flags += self._flags[:lived].tolist()
        return lived


def _live_through(
    world: World, limits: Any, known: Matrix, u: Matrix, w: Matrix, v: Matrix, numbers: Matrix,
    flags: Integers,
) -> int:  # fmt: skip
    x, steps = world.x, len(v)
    width, periods = len(u) // steps, len(w) // steps
    for step in range(steps):
        if limits.state_is_past(x):
            return step
        world.plant.observe(world.y, x, v[step])
        applied, flags[step] = limits.limited(u[step * width : (step + 1) * width])
        column = 0
        for part in (x, known[step, :-1], world.y, applied):
            for value in part:
                numbers[step, column] = value
                column += 1
        numbers[step, column] = known[step, -1] if limits.has_bound else math.nan
        world.live(applied, w[step * periods : (step + 1) * periods])
    return steps
