"""The interface of an effect: what an attack does to an index, at the steps that it picks."""

from abc import ABC, abstractmethod
from typing import ClassVar

from msgspec import Struct

from ..protocol.quantizer import Grid


class Effect(ABC):
    """Forges the indices that a strategy picks. Name a subclass in ``attack.effect``.

    It is built as ``Class(rng=rng, levels=levels, outputs=outputs, **options)``.

    Parameters
    ----------
    rng
        A ``random.Random`` that is seeded from the scenario.
    levels, outputs
        N and n_y. An index is 1 + Σᵢ cellᵢ·Nⁱ, with cells from 0 to N − 1, or 0 for an overflow.
    **options
        The table ``attack.effect_options``.

    Examples
    --------
    >>> class Mirror(jamloop.Effect):
    ...     def __init__(self, rng, levels, outputs):
    ...         self.last = levels**outputs
    ...
    ...     def forge(self, step, index):
    ...         return self.last + 1 - index if index else 0
    >>> Mirror(rng=None, levels=5, outputs=1).forge(step=0, index=1)
    5
    """

    @abstractmethod
    def forge(self, step: int, index: int) -> int | None:
        """Return the index to send on in place of ``index``. None, or no cell's index, drops it."""

    def see(self, step: int, index: int) -> None:  # noqa: B027 (optional)
        """Be shown each true ``index``, attacked or not, after any ``forge`` of that ``step``."""


class EffectKind(Struct):
    """A built-in effect. A subclass's fields are its keys in ``[attack]``."""

    name: ClassVar[str]  # its attack.effect

    def build(self, grid: Grid) -> Effect:
        raise NotImplementedError
