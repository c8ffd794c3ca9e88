"""The interface of an attack strategy, and of a built-in kind of attack."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import repeat
from pathlib import Path
from random import Random
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import Struct

from ..base.arrays import Flags
from ..base.settings import Table, parse
from ..protocol.messages import Direction
from ..theory.linear.loss_chain import LossChain
from .schedules.times import Unit, in_steps


class Strategy(ABC):
    """Decides, step by step, whether to jam. Name a subclass in ``attack.kind``.

    It is built as ``Class(rng=rng, **settings)``.

    Parameters
    ----------
    rng
        A ``random.Random`` that is seeded from the scenario.
    **settings
        The other keys of ``[attack]``.

    Examples
    --------
    >>> class EveryTenth(jamloop.Strategy):
    ...     def __init__(self, rng):
    ...         pass
    ...
    ...     def jams(self, step, sampled):
    ...         return step % 10 == 0
    >>> EveryTenth(rng=None).jams(20, sampled=True)
    True
    """

    @abstractmethod
    def jams(self, step: int, sampled: bool) -> bool:
        """Return whether to jam ``step``. ``sampled`` is true if an index passes at this step.

        It is called once for each step, in order.
        """


class BlindStrategy(Strategy):
    """A built-in strategy that ignores the traffic, and so can be asked ahead."""

    def pattern(self, steps: range) -> Flags:
        """Return what ``jams`` says of each of these steps. A subclass may do it faster."""
        return np.frombuffer(bytes(map(self.jams, steps, repeat(False))), dtype=bool)


class Part(Struct, frozen=True, forbid_unknown_fields=True):
    """One strategy of an attack, with its files read and its times in steps."""

    kind: str
    settings: Table
    direction: Direction = "index"
    effect: Table = {}  # the key ``effect`` and that effect's own; empty if the index is dropped

    @property
    def effect_name(self) -> str:
        return str(self.effect.get("effect", "drop"))

    def as_table(self) -> Table:
        table: Table = {"kind": self.kind}
        if self.direction != "index":
            table["direction"] = self.direction
        return table | self.settings | self.effect


class Request(NamedTuple):
    """What a kind of attack may need to make sense of its keys."""

    unit: Unit | None
    direction: Direction
    step_seconds: float
    max_duty: float | None  # the certificate's
    source: Path | None  # the file that the table came from, to find a line in
    notes: list[str]  # warnings for the user
    plan_part: Callable[[Table], list[Part]]  # for a table inside this one
    has_deadline: bool = False  # only then are a log's latencies replayed


class Extent(NamedTuple):
    """Where a fixed schedule lies in time, to hold against the length of a run."""

    first: float = 0  # the first step that it jams
    end: float = 0  # the step after the last that it lists
    recorded: float = math.inf  # the steps after which its log runs out


class Kind(Struct):
    """A built-in kind of attack. A subclass's fields are its keys in ``[attack]``."""

    name: ClassVar[str]  # its attack.kind
    implied_by: ClassVar[str | None] = None  # a key that stands for this kind if none is given
    times: ClassVar[tuple[str, ...]] = ()  # the keys that ``unit`` applies to
    adaptive: ClassVar[bool] = False  # whether it depends on the traffic
    portable: ClassVar[tuple[str, ...]] = ()  # keys that stay when the user changes to this kind

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        """Check the user's keys, and put their times in steps."""
        checked = parse(settings, cls, "attack")
        if request.unit:
            settings = settings | {
                key: in_steps(getattr(checked, key), request.unit, request.step_seconds)
                for key in settings.keys() & cls.times
            }
        return [Part(cls.name, settings, request.direction)]

    def build(self, rng: Random) -> Strategy:
        raise NotImplementedError

    def loss_chain(self) -> LossChain | None:
        """The chain that its losses follow, if there is one."""
        return None

    def extent(self) -> Extent:
        return Extent()
