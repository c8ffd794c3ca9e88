"""The simulated plants, as the one loop drives them."""

from typing import Any, Final, NamedTuple

import numpy as np

from ....base.arrays import Integers, Vector
from ....base.kernels import kernel
from ....nodes.plants.interface import PlantSetup
from ....nodes.plants.linear import true_dynamics
from ....nodes.plants.pendulum import Cart, CartPendulum
from ....nodes.plants.user_class import ModelCheck, model_check
from ....theory.linear.model import Model

_PENDULUM: Final = (
    "jamloop.nodes.pendulum:CartPendulum",
    f"{CartPendulum.__module__}:CartPendulum",
)


@kernel
class CheckedCart(NamedTuple):
    """The built-in pendulum, with each step checked against the linear model.

    As for any ``plant.model``, w and v are ignored.
    """

    cart: Cart
    check: ModelCheck
    model_violations: Integers  # an array of one entry, so that a kernel can count in it

    def observe(self, y: list[float], x: Vector, v: Vector) -> None:
        y[0], y[1] = self.cart.sensed(x)
        if self.check.output_violates(x, y):
            self.model_violations[0] += 1

    def drive(self, after: list[float], x: Vector, u: Vector, w: Vector) -> None:
        after[0], after[1], after[2], after[3] = self.cart.stepped(x, u[0])
        if self.check.step_violates(x, u, after):
            self.model_violations[0] += 1


def simulated_plant(model: Model, setup: PlantSetup) -> Any:
    """A kernel with ``observe`` and ``drive``; None if this plant has none."""
    if setup.model is None:
        return true_dynamics(model, setup)
    if setup.model not in _PENDULUM or (model.states, model.outputs) != (4, 2):
        return None
    try:
        cart = CartPendulum(model.dt, setup.x0, **setup.options).cart
    except (TypeError, ValueError):
        return None  # the nodes will say what is wrong with its options
    return CheckedCart(cart, model_check(model), np.zeros(1, dtype=np.int64))
