"""The baselines' part of ``[control]``."""

from dataclasses import replace
from typing import Literal, TypeAlias

from ....base.settings import NonNegative, Table
from ...scheme import Wait
from ..keys import GAIN_LINES, INTEGRAL_LINE, SETPOINT_LINE, FeedbackKeys
from ..traits import Template, Traits

HeldInput: TypeAlias = Literal["hold", "zero"]

_BASELINE_TRAITS = Traits(
    follows_fallback=True,
    uses_input_limits=True,
    uses_each_entry=True,
    takes_deadline=True,
    has_lqr_gain=True,
)


class BaselineKeys(FeedbackKeys, frozen=True, kw_only=True):
    traits = _BASELINE_TRAITS
    # Another scheme's levels and τ_max suit its own quantizer and trigger.
    portable = frozenset({"K", "Q", "R"})
    derived = frozenset({"certified"})

    certified: bool = False
    """Always false, as a baseline has no certificate."""


class ClockedKeys(BaselineKeys, frozen=True, kw_only=True):
    derived = frozenset({"certified", "tau_max"})

    period: Wait = 1
    """The steps between two samples, from 1 to 1000."""


class LqgKeys(ClockedKeys, frozen=True, kw_only=True):
    family = "lqg"
    traits = replace(
        _BASELINE_TRAITS, template=Template(control=GAIN_LINES + SETPOINT_LINE + INTEGRAL_LINE)
    )

    integral: bool | None = None
    """Set it to true to estimate a constant load and cancel it. That removes a steady error."""

    load: Table | None = None
    """The model of that load, which design writes. A higher ``rate`` is quicker and noisier."""


class HoldKeys(ClockedKeys, frozen=True, kw_only=True):
    family = "hold"

    on_loss: HeldInput = "hold"
    """The input while samples are lost: ``"hold"`` keeps the last one, and ``"zero"`` gives 0."""


class EventKeys(BaselineKeys, frozen=True, kw_only=True):
    family = "event"

    tau_max: Wait | None = None
    """After this many steps it samples even if y has not moved: 100 by default, at most 1000."""

    threshold: NonNegative = 0.05
    """It samples when y is further from the last sample than ``threshold``·‖y‖ + ``tolerance``."""

    tolerance: NonNegative = 0.0
    """The part of that distance which does not depend on y, in the units of y."""
