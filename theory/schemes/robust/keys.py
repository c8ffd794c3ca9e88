"""The robust scheme's part of ``[control]``."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from ....base.settings import Table
from ..keys import GAIN_LINES, SETPOINT_LINE, TrackingKeys
from ..traits import Template, Traits

_BURST_LINE = "burst = 20                # the most losses in a row that it must bear\n"
_TEMPLATE = Template(
    plant="uncertainty = 0.05        # proofs cover any plant that is 5 % off\n",
    control=_BURST_LINE + GAIN_LINES + SETPOINT_LINE,
)


class Keys(TrackingKeys, frozen=True, kw_only=True):
    family = "robust"
    traits = Traits(
        follows_fallback=True,
        uses_uncertainty=True,
        uses_input_limits=True,
        uses_each_entry=True,
        takes_deadline=True,
        template=_TEMPLATE,
    )
    knows = frozenset({"uncertainty", "input_limit", "each_entry"})
    # Another scheme's τ_max is the most that its trigger may wait, and this one always waits it.
    portable = frozenset({"K", "Q", "R"})

    # The most losses in a row to design for. Left out, it is the highest duty, in any bursts.
    burst: Annotated[int, Meta(ge=0, le=10_000)] | Literal["longest"] | None = None
    deadline: int | None = None  # control.deadline, which its proof must cover
    gaps: list[int] | None = None  # the steps since the last delivery from which each gain serves
    gains: Any = None  # a matrix M for each of those
    witness: Table | None = None  # what the certificate is checked from
