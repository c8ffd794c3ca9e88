"""The interface of an attack strategy."""

from abc import ABC, abstractmethod
from random import Random
from typing import ClassVar

from msgspec import Struct


class Strategy(ABC):
    """Decides, step by step, whether to jam. It is built as ``Class(rng=rng, **settings)``.

    ``rng`` is a ``random.Random`` that is seeded from the scenario.
    """

    @abstractmethod
    def jams(self, step: int, sampled: bool) -> bool:
        """Called once for each step, in order. ``sampled``: an index is passing at this step."""


class Settings(Struct):
    """A built-in strategy's keys in ``[attack]``."""

    times: ClassVar[tuple[str, ...]] = ()  # the keys that ``unit`` applies to
    adaptive: ClassVar[bool] = False

    def build(self, rng: Random) -> Strategy:
        raise NotImplementedError
