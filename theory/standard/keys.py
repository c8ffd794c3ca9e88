"""The standard scheme's part of ``[control]``."""

from typing import Any

from ..held.keys import HeldKeys


class Keys(HeldKeys, frozen=True, kw_only=True):
    family = "standard"

    L: Any = None  # the observer's gain
