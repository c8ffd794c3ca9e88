"""An example of ``plant.model``: a pendulum on a cart, with its full nonlinear dynamics."""

import math

from ..base.arrays import Vector
from .physics import Plant


class CartPendulum(Plant):
    """A point mass m on a rod of length l, hinged on a cart of mass M that the force u pushes.

    The state is (position, velocity, angle from upright, angular velocity). With friction b:

        (M + m sin²θ) p̈ = u − b ṗ + m sinθ (l θ̇² − g cosθ)
        l θ̈ = g sinθ − p̈ cosθ
    """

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
        self._dt, self._x = dt, [float(value) for value in x0]
        self._constants = cart_mass, bob_mass, length, friction, gravity

    def measure(self) -> Vector:
        return self._x[0], self._x[2]

    def apply(self, u: Vector) -> None:
        """One classical Runge-Kutta step."""
        force, x, h = float(u[0]), self._x, self._dt
        k1 = self._rates(x, force)
        k2 = self._rates(_along(x, k1, h / 2), force)
        k3 = self._rates(_along(x, k2, h / 2), force)
        k4 = self._rates(_along(x, k3, h), force)
        mean = [(a + 2 * b + 2 * c + d) / 6 for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
        self._x = _along(x, mean, h)

    def stop(self) -> None:
        """A driver for real hardware would switch the motor off here."""

    def state(self) -> Vector:
        return self._x

    def _rates(self, x: Vector, force: float) -> Vector:
        M, m, length, b, g = self._constants
        _, velocity, angle, spin = x
        sin, cos = math.sin(angle), math.cos(angle)
        pushed = force - b * velocity + m * sin * (length * spin * spin - g * cos)
        acceleration = pushed / (M + m * sin * sin)
        return velocity, acceleration, spin, (g * sin - acceleration * cos) / length


def _along(x: Vector, rates: Vector, h: float) -> list[float]:
    return [value + h * rate for value, rate in zip(x, rates, strict=True)]
