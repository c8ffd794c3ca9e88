"""An example of ``plant.model``: a pendulum on a cart, with its full nonlinear dynamics."""

import math
from typing import NamedTuple

from ...base.arrays import Vector
from ...base.kernels import kernel
from ...theory.linear.maps import filled
from .interface import Plant


@kernel
class Cart(NamedTuple):
    """A point mass m on a rod of length l, hinged on a cart of mass M that the force u pushes.

    The state is (position, velocity, angle from upright, angular velocity). With friction b:

        (M + m sin²θ) p̈ = u − b ṗ + m sinθ (l θ̇² − g cosθ)
        l θ̈ = g sinθ − p̈ cosθ
    """

    dt: float
    M: float
    m: float
    length: float
    b: float
    gravity: float

    def sensed(self, x: Vector) -> Vector:
        """The position and the angle."""
        return x[0], x[2]

    def stepped(self, x: Vector, force: float) -> Vector:
        """One classical Runge-Kutta step."""
        h = self.dt
        k1 = self.rates(x, force)
        k2 = self.rates(_along(x, k1, h / 2), force)
        k3 = self.rates(_along(x, k2, h / 2), force)
        k4 = self.rates(_along(x, k3, h), force)
        mean = filled(4, 0.0)
        for i in range(4):
            mean[i] = (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]) / 6
        return _along(x, mean, h)

    def rates(self, x: Vector, force: float) -> Vector:
        """ẋ, by the two equations above."""
        velocity = x[1]
        angle = x[2]
        spin = x[3]
        g = self.gravity
        sin = math.sin(angle)
        cos = math.cos(angle)
        pushed = force - self.b * velocity + self.m * sin * (self.length * spin * spin - g * cos)
        acceleration = pushed / (self.M + self.m * sin * sin)
        angular_acceleration = (g * sin - acceleration * cos) / self.length
        return velocity, acceleration, spin, angular_acceleration


@kernel
def _along(x: Vector, rates: Vector, h: float) -> Vector:
    """x + h·rates."""
    moved = filled(4, 0.0)
    for i in range(4):
        moved[i] = x[i] + h * rates[i]
    return moved


class CartPendulum(Plant):
    """The ``Cart``, behind the methods that any plant has."""

    def __init__(
        self,
        dt: float,
        x0: Vector,
        cart_mass: float = 1.0,
        bob_mass: float = 0.2,
        length: float = 0.5,
        friction: float = 0.1,
        gravity: float = 9.81,
    ) -> None:
        self.cart = Cart(
            dt=float(dt),
            M=float(cart_mass),
            m=float(bob_mass),
            length=float(length),
            b=float(friction),
            gravity=float(gravity),
        )
        self._x: Vector = [float(value) for value in x0]

    def measure(self) -> Vector:
        return self.cart.sensed(self._x)

    def apply(self, u: Vector) -> None:
        self._x = self.cart.stepped(self._x, float(u[0]))

    def stop(self) -> None:
        """A driver for real hardware would switch the motor off here."""

    def state(self) -> Vector:
        return self._x
