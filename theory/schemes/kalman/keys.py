"""The baselines' part of ``[control]``."""

from typing import Any, Literal

from ....base.settings import NonNegative
from ...scheme import Wait
from ..keys import SchemeKeys


class BaselineKeys(SchemeKeys, frozen=True, kw_only=True):
    knows = frozenset({"input_limit"})
    # Another scheme's levels and τ_max suit its own quantizer and trigger.
    portable = frozenset({"K", "Q", "R"})

    certified: bool = False  # there is no certificate to be had
    setpoints: Any = None  # [[step, y1, y2, …], …]


class LqgKeys(BaselineKeys, frozen=True, kw_only=True):
    family = "lqg"

    period: Wait = 1  # the steps between two samples


class HoldKeys(LqgKeys, frozen=True, kw_only=True):
    family = "hold"

    on_loss: Literal["hold", "zero"] = "hold"  # the input at a step whose sample is lost


class EventKeys(BaselineKeys, frozen=True, kw_only=True):
    family = "event"

    threshold: NonNegative = 0.05  # the drift that calls for a sample, as a share of ‖y‖,
    tolerance: NonNegative = 0.0  # and on top of that
