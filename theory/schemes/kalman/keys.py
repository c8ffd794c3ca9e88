"""The baselines' part of ``[control]``."""

from dataclasses import replace
from typing import Literal, TypeAlias

from ....base.settings import NonNegative, Table
from ...scheme import Wait
from ..keys import GAIN_LINES, INTEGRAL_LINE, SETPOINT_LINE, TrackingKeys
from ..traits import Template, Traits

HeldInput: TypeAlias = Literal["hold", "zero"]

_BASELINE_TRAITS = Traits(
    follows_fallback=True,
    uses_input_limits=True,
    uses_each_entry=True,
    takes_deadline=True,
    has_lqr_gain=True,
)


class BaselineKeys(TrackingKeys, frozen=True, kw_only=True):
    traits = _BASELINE_TRAITS
    knows = frozenset({"input_limit", "each_entry"})
    # Another scheme's levels and τ_max suit its own quantizer and trigger.
    portable = frozenset({"K", "Q", "R"})

    certified: bool = False  # there is no certificate to be had


class ClockedKeys(BaselineKeys, frozen=True, kw_only=True):
    period: Wait = 1  # the steps between two samples


class LqgKeys(ClockedKeys, frozen=True, kw_only=True):
    family = "lqg"
    traits = replace(
        _BASELINE_TRAITS, template=Template(control=GAIN_LINES + SETPOINT_LINE + INTEGRAL_LINE)
    )

    integral: bool | None = None  # estimate a constant load, and cancel it
    load: Table | None = None  # how; see ``theory/linear/integral.py``


class HoldKeys(ClockedKeys, frozen=True, kw_only=True):
    family = "hold"

    on_loss: HeldInput = "hold"  # the input at a step whose sample is lost


class EventKeys(BaselineKeys, frozen=True, kw_only=True):
    family = "event"

    threshold: NonNegative = 0.05  # the drift that calls for a sample, as a share of ‖y‖,
    tolerance: NonNegative = 0.0  # and on top of that
