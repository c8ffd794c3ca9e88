"""The lqg baseline's part of ``[control]``."""

from ...scheme import Wait
from ..keys import BaselineKeys


class Keys(BaselineKeys, frozen=True, kw_only=True):
    family = "lqg"

    period: Wait = 1  # the steps between two samples
