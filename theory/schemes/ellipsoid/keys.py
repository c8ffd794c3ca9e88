"""The ellipsoid scheme's part of ``[control]``. The numbers are those of docs/ellipsoid.md."""

from typing import Any, Literal

import msgspec

from ....base.settings import Fraction, NonNegative, Table
from ..keys import GAIN_LINES, INTEGRAL_LINE, SAMPLING_LINES, SETPOINT_LINE, TrackingKeys
from ..traits import Template, Traits


class Keys(TrackingKeys, frozen=True, kw_only=True):
    family = "ellipsoid"
    traits = Traits(
        follows_fallback=True,
        uses_uncertainty=True,
        uses_input_limits=True,
        learning_key="adapt",
        takes_deadline=True,
        has_lqr_gain=True,
        template=Template(control=SAMPLING_LINES + GAIN_LINES + SETPOINT_LINE + INTEGRAL_LINE),
    )
    knows = frozenset({"uncertainty", "input_limit"})
    format_1 = {"adapt": False, "estimator": "set"}  # noqa: RUF012

    lambda_: Fraction | None = msgspec.field(default=None, name="lambda")  # λ in (4)
    mu: Fraction | None = None  # μ in (2)
    sigma: NonNegative = 0.05  # σ in the trigger (6),
    tolerance: NonNegative | None = None  # and the bound below which it rests
    deadline: int | None = None  # control.deadline, which the allowance for rounding must cover
    witness: Table | None = None  # what the certificate is checked from
    adapt: bool | None = None  # learn from overflows; design turns it on
    estimator: Literal["kalman", "set"] | None = None  # what sets u
    integral: bool | None = None  # estimate a constant load, and cancel it
    load: Table | None = None  # how; see ``theory/linear/integral.py``
    scale: Any = None  # the size of each state, in a weighted trace
