"""The event baseline as the nodes run it."""

import msgspec
import numpy as np

from ....base.arrays import Vector
from ...linear.model import Model
from ...scheme import Design
from ..observer import Baseline, Observed
from .keys import Keys


class Event(Baseline):
    """The input is held between samples."""

    def __init__(self, model: Model, design: Design) -> None:
        keys = msgspec.convert(design.control, Keys)
        super().__init__(
            model, design, holds_input=True, threshold=keys.threshold, tolerance=keys.tolerance
        )

    def triggers(self, state: Observed, y: Vector) -> bool:
        return bool(self.running.triggers(state, np.array(y, dtype=float)))
