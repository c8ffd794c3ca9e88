"""The plant's random numbers. A seed gives the same ones in every release of NumPy."""

from enum import IntEnum

import numpy as np

from ...base.arrays import Matrix
from ...theory.linear.arithmetic import product, square_root
from ...theory.linear.model import Model, RandomVector, disturbance_of, noise_of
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


class NoiseSource:
    """w or v, step after step: a bounded part, plus a Gaussian one."""

    def __init__(
        self, setup: PlantSetup, streams: tuple[Stream, Stream], vector: RandomVector
    ) -> None:
        self._bounds, self._std = vector.bounds, vector.std
        self._factor = None if vector.cov is None else square_root(vector.cov)
        self._extreme = setup.randomness == "extreme"
        self._bits = seeded_bits(setup.seed, streams[0])
        # The distributions of this older class are frozen.
        self._normal = np.random.RandomState(seeded_bits(setup.seed, streams[1]))

    def take(self, count: int) -> Matrix:
        """The next ``count`` values, a row for each."""
        values = np.zeros((count, len(self._bounds)))
        if self._bounds.any():
            unit = uniform_draws(self._bits, values.shape)
            values = self._bounds * (np.where(unit < 0, -1.0, 1.0) if self._extreme else unit)
        if self._factor is not None:
            values = values + product(self._normal.standard_normal(values.shape), self._factor.T)
        elif self._std is not None:
            values = values + self._std * self._normal.standard_normal(values.shape)
        return values


def disturbances(model: Model, setup: PlantSetup) -> NoiseSource | None:
    if not model.disturbance and model.disturbance_std is None:
        return None
    streams = Stream.DISTURBANCE, Stream.GAUSSIAN_DISTURBANCE
    return NoiseSource(setup, streams, disturbance_of(model))


def noises(model: Model, setup: PlantSetup) -> NoiseSource | None:
    if not model.noise and model.noise_std is None:
        return None
    streams = Stream.NOISE, Stream.GAUSSIAN_NOISE
    return NoiseSource(setup, streams, noise_of(model))
