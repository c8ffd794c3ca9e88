"""The linear model that every design and certificate refers to."""

from typing import Final

from msgspec import Struct, structs

from ...base.arrays import Matrix
from .arithmetic import EPSILON

# No range shrinks below this share of x0_bound, so that a long run cannot underflow.
FLOOR: Final = 1e-20
# Where Gaussian noise needs a bound, it is this many deviations. One draw in 16 000 exceeds it.
DEVIATIONS: Final = 4.0


class Model(Struct, frozen=True, eq=False):
    """x⁺ = A x + B u + w and y = C x + v, over one input period ``dt``.

    It is what a scheme is told of the plant. A continuous plant is already discretized.

    Parameters
    ----------
    A, B, C
        NumPy arrays, for ``states`` states, ``inputs`` inputs and ``outputs`` outputs.
    dt
        The input period, in seconds.
    x0_bound, disturbance, noise
        Bounds on x₀, w and v, in the ∞-norm.
    disturbance_std, noise_std
        For each entry of w and of v, the deviation of a Gaussian part on top of that; or None.
    uncertainty
        Bounds how far each entry of [A B] may be from the true plant's; or None.
    sensitivity
        The same bound for each unit of the share by which the user's matrices may be off.
    input_limit
        The size at which the actuator cuts each input off; or None.

    Examples
    --------
    >>> model = jamloop.Model(np.eye(2), np.ones((2, 1)), np.eye(2), dt=0.1)
    >>> model.states, model.inputs, model.outputs
    (2, 1, 2)
    """

    A: Matrix
    B: Matrix
    C: Matrix
    dt: float
    x0_bound: float = 1.0
    disturbance: float = 0.0
    noise: float = 0.0
    disturbance_std: Matrix | None = None
    noise_std: Matrix | None = None
    uncertainty: Matrix | None = None
    sensitivity: Matrix | None = None
    input_limit: Matrix | None = None

    @property
    def states(self) -> int:
        """n_x, the number of states."""
        return len(self.A)

    @property
    def inputs(self) -> int:
        """n_u, the number of inputs."""
        return int(self.B.shape[1])

    @property
    def outputs(self) -> int:
        """n_y, the number of outputs."""
        return len(self.C)

    @property
    def floor(self) -> float:
        """What a bound should gain at each step, so that it never underflows to zero."""
        return FLOOR * self.x0_bound

    @property
    def noisy(self) -> bool:
        """Whether there is any disturbance or noise."""
        return bool(self.disturbance or self.noise or self.gaussian)

    @property
    def gaussian(self) -> bool:
        """Whether some disturbance or noise has no bound."""
        return self.disturbance_std is not None or self.noise_std is not None

    def padded(self, bound: float) -> float:
        """w̄ or v̄ as the nodes count it: with its own rounding, and with the floor."""
        return bound * (1 + self.rounding) + self.floor

    @property
    def rounding(self) -> float:
        """Bounds the rounding error of one step, as a share of the magnitudes in it.

        A sum of k products errs by at most k·ε/2 of their size; no term passes through more
        than four such sums in a step.
        """
        return 2 * (self.states + self.inputs + self.outputs + 1) * EPSILON


def with_likely_bounds(model: Model) -> Model:
    """For code that knows only bounds: each Gaussian part becomes a bound that seldom fails."""

    def likely(bound: float, std: Matrix | None) -> float:
        return bound if std is None else bound + DEVIATIONS * float(std.max())

    return structs.replace(
        model,
        disturbance=likely(model.disturbance, model.disturbance_std),
        noise=likely(model.noise, model.noise_std),
        disturbance_std=None,
        noise_std=None,
    )
