"""The linear model that every design and certificate refers to."""

from typing import Final, NamedTuple, TypeVar

import numpy as np
from msgspec import Struct, structs

from ...base.arrays import Matrix
from .arithmetic import EPSILON

# No range shrinks below this share of x0_bound, so that a long run cannot underflow.
FLOOR: Final = 1e-20
# Where Gaussian noise needs a bound, it is this many deviations. One draw in 16 000 exceeds it.
DEVIATIONS: Final = 4.0

_Bound = TypeVar("_Bound", float, Matrix)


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
    input_min, input_max
        Limits that need not be symmetric; or None. ``input_range`` joins all three.
    x0_bounds, disturbance_bounds, noise_bounds
        A bound for each entry, where those differ; or None. The single bounds are their largest.
    disturbance_cov, noise_cov
        The covariance of the Gaussian part, if one was given. The deviations are then its own.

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
    input_min: Matrix | None = None
    input_max: Matrix | None = None
    x0_bounds: Matrix | None = None
    disturbance_bounds: Matrix | None = None
    noise_bounds: Matrix | None = None
    disturbance_cov: Matrix | None = None
    noise_cov: Matrix | None = None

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
    def input_range(self) -> tuple[Matrix, Matrix] | None:
        """The least and the greatest value of each input; None if the actuator has no limit."""
        if self.input_limit is None and self.input_min is None and self.input_max is None:
            return None
        limit = np.full(self.inputs, np.inf) if self.input_limit is None else self.input_limit
        lowest = -limit if self.input_min is None else np.maximum(-limit, self.input_min)
        highest = limit if self.input_max is None else np.minimum(limit, self.input_max)
        return lowest, highest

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

    def padded(self, bound: _Bound) -> _Bound:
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
        disturbance_bounds=None,
        noise_bounds=None,
        disturbance_cov=None,
        noise_cov=None,
    )


def without_limits(model: Model) -> Model:
    return structs.replace(model, input_limit=None, input_min=None, input_max=None)


class RandomVector(NamedTuple):
    """x₀, w or v: a part within a bound for each entry, plus a Gaussian part."""

    bounds: Matrix
    std: Matrix | None = None
    cov: Matrix | None = None

    def covariance(self, bounds: Matrix | float | None = None) -> Matrix:
        """The covariance, if the bounded part is uniform within its own bounds or within these."""
        within = self.bounds if bounds is None else np.broadcast_to(bounds, self.bounds.shape)
        variances = within * within / 3
        if self.cov is not None:
            both: Matrix = self.cov + np.diag(variances)
            return both
        if self.std is not None:
            variances = variances + self.std * self.std
        return np.diag(variances)


def start_of(model: Model) -> RandomVector:
    return RandomVector(_each(model.x0_bounds, model.x0_bound, model.states))


def disturbance_of(model: Model) -> RandomVector:
    bounds = _each(model.disturbance_bounds, model.disturbance, model.states)
    return RandomVector(bounds, model.disturbance_std, model.disturbance_cov)


def noise_of(model: Model) -> RandomVector:
    bounds = _each(model.noise_bounds, model.noise, model.outputs)
    return RandomVector(bounds, model.noise_std, model.noise_cov)


def _each(bounds: Matrix | None, largest: float, size: int) -> Matrix:
    return np.full(size, largest) if bounds is None else bounds
