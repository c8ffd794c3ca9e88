"""The robust scheme's part of ``[control]``."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from ....base.settings import Table
from ...scheme import Wait
from ..keys import GAIN_LINES, SETPOINT_LINE, FeedbackKeys
from ..traits import Template, Traits

_BURST_LINE = "burst = 20                # the most losses in a row that it must bear\n"
_TEMPLATE = Template(
    plant="uncertainty = 0.05        # proofs cover any plant that is 5 % off\n",
    control=_BURST_LINE + GAIN_LINES + SETPOINT_LINE,
)


class Keys(FeedbackKeys, frozen=True, kw_only=True):
    family = "robust"
    traits = Traits(
        follows_fallback=True,
        uses_uncertainty=True,
        uses_input_limits=True,
        uses_each_entry=True,
        takes_deadline=True,
        template=_TEMPLATE,
    )
    # Another scheme's τ_max is the most that its trigger may wait, and this one always waits it.
    portable = frozenset({"K", "Q", "R"})
    derived = frozenset({"deadline"})

    tau_max: Wait | None = None
    """The steps from a delivery to the next sample, from 1 to 1000. The default is 1."""

    burst: Annotated[int, Meta(ge=0, le=10_000)] | Literal["longest"] | None = None
    """Design for at most this many lost samples in a row, up to 10 000; or for the ``"longest"``.

    If it is left out, the design is for the highest share of losses in bursts of any length.
    """

    deadline: int | None = None
    """A copy of ``control.deadline``, which the proof must cover."""

    gaps: list[int] | None = None
    """For each of ``gains``, the steps since the last delivery from which it is used. Designed."""

    gains: Any = None
    """The estimator's gains: a matrix of states × outputs for each of ``gaps``. Designed."""

    witness: Table | None = None
    """The matrices that prove the certificate. Design finds them, and each use checks them."""
