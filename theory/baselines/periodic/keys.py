"""The periodic scheme's part of ``[control]``."""

from ...scheme import Wait
from ...standard import keys as standard


class Keys(standard.Keys, frozen=True, kw_only=True):
    period: Wait = 1  # the steps between two samples; it replaces tau_max
