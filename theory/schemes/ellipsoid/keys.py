"""The ellipsoid scheme's part of ``[control]``. Its symbols are in docs/theory/ellipsoid.md."""

from typing import Any, Literal

import msgspec

from ....base.settings import Fraction, NonNegative, Table
from ..keys import GAIN_LINES, INTEGRAL_LINE, SAMPLING_LINES, SETPOINT_LINE, FeedbackKeys
from ..traits import Template, Traits


class Keys(FeedbackKeys, frozen=True, kw_only=True):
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
    derived = frozenset({"deadline"})
    format_1 = {"adapt": False, "estimator": "set"}  # noqa: RUF012

    lambda_: Fraction | None = msgspec.field(default=None, name="lambda")
    """λ, between 0 and 1: the weight with which a sample corrects the set. By default, designed."""

    mu: Fraction | None = None
    """μ, between 0 and 1: the weight with which a disturbance joins the set. Default: designed."""

    sigma: NonNegative = 0.05
    """σ, the trigger's threshold. A larger one gives fewer samples. The certificate is the same."""

    tolerance: NonNegative | None = None
    """An error bound below this causes no early sample.

    The default is twice the bound that noise and rounding leave.
    """

    deadline: int | None = None
    """A copy of ``control.deadline``, which the allowance for rounding must cover."""

    witness: Table | None = None
    """The matrices that prove the certificate. Design finds them, and each use checks them."""

    adapt: bool | None = None
    """Whether to learn a wrong model and unstated noise from overflows. The default is true."""

    estimator: Literal["kalman", "set"] | None = None
    """Which estimate sets u: that of a Kalman filter, or the centre of the set.

    The default is ``"kalman"`` if there is any noise or disturbance, and ``"set"`` if not.
    """

    integral: bool | None = None
    """Set it to true to estimate a constant load and cancel it. There is then no certificate."""

    load: Table | None = None
    """The model of that load, which design writes. A higher ``rate`` is quicker and noisier."""

    scale: Any = None
    """The typical size of each state, which shapes the set under ``plant.uncertainty``."""
