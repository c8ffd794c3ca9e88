"""The lqg baseline as the nodes run it."""

from ..observer import Baseline


class Lqg(Baseline):
    """u = K x̂ at every step."""
