"""The keys that the standard and the deadbeat scheme share."""

from typing import Any

from ....base.settings import Fraction, Positive
from ..keys import SchemeKeys


class ObserverKeys(SchemeKeys, frozen=True, kw_only=True):
    K: Any = None
    """The state feedback, with u = K x̂. MATLAB's has the opposite sign.

    The default is the LQR gain; for the deadbeat scheme, it is a deadbeat gain.
    """

    sigma: Positive | None = None
    """σ, the trigger's threshold. A larger one gives fewer samples. By default it is designed.

    A certificate needs 1/N ≤ σ < 1/α.
    """

    gamma: Fraction | None = None
    """γ, the observer's decay in one step, between 0 and 1. By default it is designed."""

    scale: Any = None
    """The typical size of each state, by which the error's norm divides it.

    By default, design tries your own units and balanced ones.
    """
