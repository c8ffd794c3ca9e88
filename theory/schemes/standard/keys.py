"""The standard and the periodic scheme's part of ``[control]``."""

from typing import Any

from ...scheme import Wait
from ..keys import GAIN_LINES, SAMPLING_LINES
from ..observer.keys import ObserverKeys
from ..traits import Template, Traits


class Keys(ObserverKeys, frozen=True, kw_only=True):
    family = "standard"
    traits = Traits(
        follows_fallback=True,
        has_lqr_gain=True,
        template=Template(control=SAMPLING_LINES + GAIN_LINES),
    )

    L: Any = None
    """The observer's gain, a matrix of states × outputs. By default it is designed."""


class PeriodicKeys(Keys, frozen=True, kw_only=True):
    traits = Traits(follows_fallback=True, has_lqr_gain=True)
    derived = frozenset({"tau_max"})

    period: Wait = 1
    """The steps between two samples, up to 1000. There is a certificate only if it is 1."""
