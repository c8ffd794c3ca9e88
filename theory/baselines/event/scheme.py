"""The event baseline as the nodes run it."""

import msgspec

from ....base.arrays import Vector
from ...linear.arithmetic import largest, peak
from ...linear.model import Model
from ...scheme import Design
from ..observer import Baseline, Observed
from .keys import Keys


class Event(Baseline):
    """The input is held between samples."""

    def __init__(self, model: Model, design: Design) -> None:
        super().__init__(model, design, holds_input=True)
        self._keys = msgspec.convert(design.control, Keys)

    def triggers(self, state: Observed, y: Vector) -> bool:
        return largest(y - state.sample) > self._keys.threshold * peak(y) + self._keys.tolerance
