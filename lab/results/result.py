"""A run as a figure needs it."""

from typing import NamedTuple

from ...theory.linear.targets import Target
from .summary import Summary
from .trace import Trace


class Result(NamedTuple):
    name: str
    trace: Trace
    summary: Summary
    inputs: int  # in one period
    targets: list[Target]  # of which only the steps and the outputs are known
