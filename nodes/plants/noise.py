"""The plant's disturbance w and noise v. A seed gives the same ones in every release of NumPy."""

from enum import IntEnum

import numpy as np

from ...base.arrays import Matrix
from ...theory.linear.arithmetic import product, square_root
from ...theory.linear.model import Model, RandomVector, disturbance_of, noise_of
from ...theory.linear.targets import rows_in_force
from .interface import PlantSetup


class Stream(IntEnum):
    """Each use has a stream of its own, so that adding one does not change another."""

    DISTURBANCE = 0
    NOISE = 1
    MISMATCH = 2
    GAUSSIAN_DISTURBANCE = 3
    GAUSSIAN_NOISE = 4


def seeded_bits(seed: int, stream: Stream) -> np.random.PCG64:
    return np.random.PCG64([seed, int(stream)])


def uniform_draws(bits: np.random.PCG64, shape: tuple[int, ...]) -> Matrix:
    """In [−1, 1). NumPy promises the raw bits of a seed for good, but not its distributions."""
    draws: Matrix = (bits.random_raw(shape) >> np.uint64(11)) * 2.0**-52 - 1.0
    return draws


def random_signs(bits: np.random.PCG64, shape: tuple[int, ...]) -> Matrix:
    return np.where(uniform_draws(bits, shape) < 0, -1.0, 1.0)


class _RandomPart:
    """A bounded part, plus a Gaussian one."""

    def __init__(
        self, vector: RandomVector, setup: PlantSetup, bounded: Stream, gaussian: Stream
    ) -> None:
        self._bounds = vector.bounds
        self._std = vector.std
        self._factor = None if vector.cov is None else square_root(vector.cov)
        self._draw = random_signs if setup.randomness == "extreme" else uniform_draws
        self._bits = seeded_bits(setup.seed, bounded)
        # The distributions of this older class are frozen.
        self._normal = np.random.RandomState(seeded_bits(setup.seed, gaussian))

    def take(self, count: int) -> Matrix:
        shape = (count, len(self._bounds))
        values = np.zeros(shape)
        if self._bounds.any():
            values = self._bounds * self._draw(self._bits, shape)
        if self._factor is not None:
            values = values + product(self._normal.standard_normal(shape), self._factor.T)
        elif self._std is not None:
            values = values + self._std * self._normal.standard_normal(shape)
        return values


class _ScheduledPart:
    """Zero at first, and then each row's values from its step on."""

    def __init__(self, rows: list[list[float]], size: int, values_in_a_step: int) -> None:
        schedule = np.array(rows, dtype=float)
        self._steps = schedule[:, 0].astype(np.int64)
        given = schedule[:, 1:]
        # The states that only hold past inputs get zeros.
        self._values = np.pad(given, ((0, 0), (0, size - given.shape[1])))
        self._values_in_a_step = values_in_a_step
        self._taken = 0

    def take(self, count: int) -> Matrix:
        steps = np.arange(self._taken, self._taken + count) // self._values_in_a_step
        self._taken += count
        return rows_in_force(self._steps, self._values, steps)


class NoiseSource:
    """w or v, one value after another: the sum of a random part and a scheduled one."""

    def __init__(self, parts: list[_RandomPart | _ScheduledPart]) -> None:
        self._parts = parts

    def take(self, count: int) -> Matrix:
        """The next ``count`` values, a row for each."""
        values = self._parts[0].take(count)
        for part in self._parts[1:]:
            values = values + part.take(count)
        return values


def disturbances(model: Model, setup: PlantSetup, periods: int) -> NoiseSource | None:
    """A w for each input period, of which a step has ``periods``. None if it is always zero."""
    streams = Stream.DISTURBANCE, Stream.GAUSSIAN_DISTURBANCE
    return _source(disturbance_of(model), setup, streams, setup.disturbance_schedule, periods)


def noises(model: Model, setup: PlantSetup) -> NoiseSource | None:
    """A v for each step. None if it is always zero."""
    streams = Stream.NOISE, Stream.GAUSSIAN_NOISE
    return _source(noise_of(model), setup, streams, setup.noise_schedule, values_in_a_step=1)


def _source(
    vector: RandomVector,
    setup: PlantSetup,
    streams: tuple[Stream, Stream],
    schedule: list[list[float]],
    values_in_a_step: int,
) -> NoiseSource | None:
    parts: list[_RandomPart | _ScheduledPart] = []
    is_stated = np.count_nonzero(vector.bounds) > 0 or vector.std is not None
    if is_stated and setup.randomness != "none":
        parts.append(_RandomPart(vector, setup, *streams))
    if schedule:
        parts.append(_ScheduledPart(schedule, len(vector.bounds), values_in_a_step))
    return NoiseSource(parts) if parts else None
