"""The keys that the standard and the deadbeat scheme share."""

from typing import Any

from ....base.settings import Fraction, Positive
from ..keys import SchemeKeys


class ObserverKeys(SchemeKeys, frozen=True, kw_only=True):
    sigma: Positive | None = None  # σ, the trigger's threshold
    gamma: Fraction | None = None  # γ, the observer's decay rate
    scale: Any = None  # the size of each state, in the range's norm
