"""The keys that the baselines with a Kalman filter share."""

from typing import Any

from ..keys import SchemeKeys


class BaselineKeys(SchemeKeys, frozen=True, kw_only=True):
    knows = frozenset({"input_limit"})
    # Another scheme's levels and τ_max suit its own quantizer and trigger.
    portable = frozenset({"K", "Q", "R"})

    certified: bool = False  # there is no certificate to be had
    setpoints: Any = None  # [[step, y1, y2, …], …]
