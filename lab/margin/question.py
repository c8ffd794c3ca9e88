"""What the user asks of a margin, apart from the scenario."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Final

from ...base.errors import InputError

MAX_WINDOW: Final = 1000
MAX_DELIVERIES: Final = 10_000


@dataclass(frozen=True)
class Question:
    window: int | None = None  # the samples of which the most lost are counted
    deliveries: int = 1  # the fewest between two bursts
    seconds: float | None = None  # a cap on the wall clock

    def __post_init__(self) -> None:
        if self.window is not None and not _is_from_one_to(self.window, MAX_WINDOW):
            raise InputError(f"the window must be a whole number of samples from 1 to {MAX_WINDOW}")
        if not _is_from_one_to(self.deliveries, MAX_DELIVERIES):
            raise InputError(f"the deliveries must be a whole number from 1 to {MAX_DELIVERIES}")
        if self.seconds is not None and not (isinstance(self.seconds, Real) and self.seconds > 0):
            raise InputError("the seconds must be a number above 0")


def _is_from_one_to(value: object, highest: int) -> bool:
    return isinstance(value, Integral) and 1 <= int(value) <= highest
