"""A run as a figure needs it."""

from typing import NamedTuple

from .summary import Summary
from .trace import Trace


class Result(NamedTuple):
    name: str
    trace: Trace
    summary: Summary
