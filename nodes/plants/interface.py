"""What the plant node drives, and what it alone knows of that."""

from abc import ABC, abstractmethod
from typing import Literal

from msgspec import Struct

from ...base.arrays import Matrix, Vector
from ...base.settings import Table

Randomness = Literal["uniform", "extreme", "none"]


class Plant(ABC):
    """What the plant node drives. Name a subclass in ``plant.model``.

    It is built as ``Class(dt=dt, x0=x0, **options)``, once all the nodes have met.

    Parameters
    ----------
    dt
        The input period, in seconds.
    x0
        The scenario's initial state, as a NumPy array.
    **options
        The table ``plant.options``.

    Examples
    --------
    >>> class Tank(jamloop.Plant):
    ...     def __init__(self, dt, x0):
    ...         self.dt, self.level = dt, x0[0]
    ...
    ...     def measure(self):
    ...         return [self.level]
    ...
    ...     def apply(self, u):
    ...         self.level += self.dt * u[0]
    ...
    ...     def stop(self):
    ...         print("pump off")
    >>> Tank(dt=0.1, x0=[2.0]).measure()
    [2.0]
    """

    @abstractmethod
    def measure(self) -> Vector:
        """Return the outputs y, now. Called once at the start of every step."""

    @abstractmethod
    def apply(self, u: Vector) -> None:
        """Hold the inputs ``u`` for the next input period."""

    def stop(self) -> None:  # noqa: B027 (optional)
        """Make the plant safe, if it needs that. Called once, however the run ends."""

    def state(self) -> Vector | None:
        """Return x, for the record alone; None where it is unknown."""
        return None


class PlantSetup(Struct, frozen=True):
    """What only the plant node knows."""

    x0: list[float]
    seed: int
    randomness: Randomness = "uniform"
    model: str | None = None  # a user's class, as "module:Class"
    options: Table = {}  # its keyword arguments
    true_plant: Matrix | None = None  # [A B] for a step, where that is not the model's
    # Rows of a step and the values that hold from it on. Those of w leave out any past inputs.
    disturbance_schedule: list[list[float]] = []
    noise_schedule: list[list[float]] = []
