"""The linear scheme's part of ``[control]``."""

from typing import Any, Literal, TypeAlias

from msgspec import Struct

from ....base.settings import NonNegative, Table
from ..kalman.keys import ClockedKeys
from ..keys import SETPOINT_LINE
from ..traits import Template, Traits

Method: TypeAlias = Literal["zoh", "tustin"]
LossMode: TypeAlias = Literal["hold", "freeze", "zero"]

_CONTROLLER_LINES = """\
pid = { kp = 20.0, ki = 10.0, kd = 6.0, filter = 0.05 }   # from r − y to u
# controller = { time = "continuous", A = 0, B = 1, C = 4, D = 8 }   # instead of that
# on_loss = "hold"        # run on the last sample; or "freeze", or "zero"
"""
_TEMPLATE = Template(
    plant="# uncertainty = 0.05      # proofs cover any plant that is 5 % off\n",
    control=_CONTROLLER_LINES + SETPOINT_LINE,
)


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
    traits = Traits(
        follows_fallback=True,
        uses_input_limits=True,
        uses_each_entry=True,
        takes_deadline=True,
        controls_from_estimate=False,
        template=_TEMPLATE,
    )
    portable = frozenset({"Q", "R"})

    controller: Table | None = None
    pid: Table | None = None
    on_loss: LossMode = "hold"
