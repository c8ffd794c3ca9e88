"""The hold baseline's part of ``[control]``."""

from typing import Literal

from ...scheme import Wait
from ..keys import BaselineKeys


class Keys(BaselineKeys, frozen=True, kw_only=True):
    family = "hold"

    period: Wait = 1  # the steps between two samples
    on_loss: Literal["hold", "zero"] = "hold"  # the input at a step whose sample is lost
