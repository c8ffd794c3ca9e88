"""The hold baseline as the nodes run it."""

import msgspec

from ...linear.model import Model
from ...scheme import Design
from ..observer import Baseline
from .keys import Keys


class Hold(Baseline):
    def __init__(self, model: Model, design: Design) -> None:
        on_loss = msgspec.convert(design.control, Keys).on_loss
        super().__init__(model, design, holds_input=True, zero_on_loss=on_loss == "zero")
