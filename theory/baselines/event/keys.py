"""The event baseline's part of ``[control]``."""

from ....base.settings import NonNegative
from ..keys import BaselineKeys


class Keys(BaselineKeys, frozen=True, kw_only=True):
    family = "event"

    threshold: NonNegative = 0.05  # the drift that calls for a sample, as a share of ‖y‖,
    tolerance: NonNegative = 0.0  # and on top of that
