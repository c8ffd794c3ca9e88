"""What the plant node logs, in batches, so that its memory does not grow with the run."""

from collections.abc import Callable
from typing import Any, Final, TypeAlias

from msgspec import Struct

from ..protocol.messages import Status

SAMPLED: Final = 1
DELIVERED: Final = 2
UNMEASURED: Final = 4
LATE_INPUT: Final = 8
UNCONFIRMED: Final = 16  # the run ended before the decoder's verdict came

BATCH_STEPS: Final = 1024

Number: TypeAlias = float | None  # JSON has no NaN


class Batch(Struct, tag=True):
    """Consecutive steps. ``numbers`` runs through x, x̂, y, u and the error bound of each."""

    numbers: list[Any] = []
    flags: list[int] = []
    indices: list[int] = []  # one for each sampled step
    timing: list[tuple[float, Number]] = []  # real time: how late it began, and its round trip


class Outcome(Struct, frozen=True, tag=True):
    """How the run ended, as the plant saw it."""

    status: Status
    reason: str
    seconds: float = 0.0
    final_state: list[Number] = []
    # How often a user's plant left its model, or hid its state; None if the plant left no word.
    strayed: int | None = None
    unseen: int | None = None


Sink: TypeAlias = Callable[[Batch | Outcome], None]
