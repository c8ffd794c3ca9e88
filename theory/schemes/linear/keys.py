"""The linear scheme's part of ``[control]``."""

from typing import Any, Literal, TypeAlias

from msgspec import Struct

from ....base.settings import NonNegative, Table
from ..kalman.keys import ClockedKeys

Method: TypeAlias = Literal["zoh", "tustin"]


class ControllerKeys(Struct, frozen=True):
    """A map from r − y to u. D alone is a gain."""

    A: Any = None
    B: Any = None
    C: Any = None
    D: Any = None
    time: Literal["continuous", "discrete"] | None = None
    dt: float | None = None  # of a discrete one, to be checked against the plant's
    method: Method | None = None  # by which a continuous one is discretized


class PidKeys(Struct, frozen=True):
    """kp + ki/s + kd·s/(filter·s + 1)."""

    kp: float = 0.0
    ki: float = 0.0
    kd: float = 0.0
    filter: NonNegative | None = None  # in seconds
    method: Method | None = None


class Keys(ClockedKeys, frozen=True, kw_only=True):
    family = "linear"
    portable = frozenset({"Q", "R"})

    controller: Table | None = None
    pid: Table | None = None
    on_loss: Literal["hold", "freeze", "zero"] = "hold"
