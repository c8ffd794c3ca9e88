"""What the user's own controller can tell about its margin."""

from typing import get_args

from ...linear.model import Model
from ...linear.realisation import StateSpace
from ...margins.switched import Channel, SwitchedLoop
from ..analysis import Analysis
from .closed_loop import closed_loop
from .keys import LossMode
from .predictor import predictor_of
from .scheme import controller_of


class LinearAnalysis(Analysis):
    loss_modes = get_args(LossMode)

    def switched_loop(self, plant: Model, channel: Channel) -> SwitchedLoop | None:
        control = self.design.control
        if "levels" in control:
            return None
        controller = StateSpace(*controller_of(self.design, self.model.inputs))
        predictor = predictor_of(self.model, control)
        return closed_loop(
            plant, controller, control["on_loss"], control["tau_max"], channel, predictor
        )
