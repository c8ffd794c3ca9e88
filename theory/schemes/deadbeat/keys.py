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

    M: Any = None  # the observer's gain, with L = A M
    eta: Annotated[int, Meta(ge=1)] | None = None  # η, the input periods in a step
    trigger: Literal["tightest", "printed"] = "tightest"  # "printed": the paper's bound alone
    acks: bool = True
