"""The deadbeat scheme's part of ``[control]``."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from ..keys import GAIN_LINES, SAMPLING_LINES
from ..observer.keys import ObserverKeys
from ..traits import Template, Traits


class Keys(ObserverKeys, frozen=True, kw_only=True):
    family = "deadbeat"
    traits = Traits(follows_fallback=True, template=Template(control=SAMPLING_LINES + GAIN_LINES))
    portable = frozenset({"levels", "tau_max", "Q", "R"})  # no other scheme's K is a deadbeat gain

    M: Any = None
    """The observer's gain, with L = A M: a matrix of states × outputs. By default, designed."""

    eta: Annotated[int, Meta(ge=1)] | None = None
    """η, the number of input periods in one step.

    The default is the least that works, and the most is the number of states.
    """

    trigger: Literal["tightest", "printed"] = "tightest"
    """``"printed"`` uses only the paper's bound. ``"tightest"`` uses the smaller of two bounds."""

    acks: bool = True
    """Set it to false to send no acknowledgements. ``levels`` must then be even."""
