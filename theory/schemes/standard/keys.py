"""The standard and the periodic scheme's part of ``[control]``."""

from typing import Any

from ...scheme import Wait
from ..observer.keys import ObserverKeys


class Keys(ObserverKeys, frozen=True, kw_only=True):
    family = "standard"

    L: Any = None  # the observer's gain


class PeriodicKeys(Keys, frozen=True, kw_only=True):
    period: Wait = 1  # the steps between two samples; it replaces tau_max
