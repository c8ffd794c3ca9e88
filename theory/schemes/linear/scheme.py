"""Builds the rules for the user's controller from a design."""

import math
from typing import TypeAlias, cast

import numpy as np

from ....base.arrays import Matrix, Vector, plain_array
from ...linear.control_law import input_ends
from ...linear.maps import LinearMap
from ...linear.model import Model, noise_of
from ...scheme import Design
from ..following_box import first_half_widths
from ..format_3 import matrices_among
from ..kernel_scheme import KernelScheme
from ..rules import DeadlineRules
from .keys import Keys
from .predicting_rules import PredictingRules, PredictingState
from .predictor import Predictor, predictor_of
from .rules import ControllerState, LinearRules

_State: TypeAlias = ControllerState | PredictingState


def controller_of(design: Design, inputs: int) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Return A, B, C and D of the discrete controller, which a design holds as [A B; C D]."""
    matrices = design.matrices or matrices_among(design.constants)
    whole = np.array(matrices["controller"])
    order = len(whole) - inputs
    top, bottom = np.vsplit(whole, [order])
    return top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:]


class Linear(KernelScheme[_State]):
    keys = Keys
    has_bound = False
    uses_arrays = False

    def __init__(self, model: Model, design: Design) -> None:
        super().__init__(model, design)
        self._design = design
        self.controller = controller_of(design, model.inputs)
        self.on_loss: str = design.control["on_loss"]
        self._predictor = predictor_of(model, design.control)
        self.records_corrected = self._predictor is not None
        noise = noise_of(model)
        self._noise_levels = np.sqrt(noise.covariance(model.padded(noise.bounds)).diagonal())

    def make_rules(self) -> DeadlineRules[_State, Vector]:
        # Each kind of rules only ever meets its own kind of state, which ``start`` gives it.
        if self._predictor is None:
            return cast("DeadlineRules[_State, Vector]", self._controller_rules())
        return cast("DeadlineRules[_State, Vector]", self._predicting_rules(self._predictor))

    def start(self) -> _State:
        model = self.model
        controller = ControllerState(
            estimate=[math.nan] * model.states,
            bound=math.nan,
            step=0,
            own=[0.0] * len(self.controller[0]),
            sample=[0.0] * model.outputs,
            u=[0.0] * model.inputs,
            half_widths=first_half_widths(model, self._noise_levels).tolist(),
        )
        if self._predictor is None:
            return controller
        return PredictingState([0.0] * self._predictor.size, math.nan, controller, 0)

    def _controller_rules(self) -> LinearRules:
        A, B, C, D = self.controller
        control = self._design.control
        targets = self._design.targets
        setpoints = plain_array([target.y for target in targets])
        lowest, highest = input_ends(self.model)
        integral_gain = float(control.get("pid", {}).get("ki", 0))
        return LinearRules(
            AB=LinearMap(A, B),
            CD=LinearMap(C, D),
            starts=np.array([target.step for target in targets], dtype=np.int64),
            setpoints=setpoints.reshape(-1, self.model.outputs),
            period=self.tau_max,
            runs_on_loss=self.on_loss in ("hold", "predict"),
            zero_on_loss=self.on_loss == "zero",
            tracks_output=self.on_loss in ("freeze", "predict") or integral_gain != 0,
            integral_gain=integral_gain,
            lowest=float(lowest[0]),
            highest=float(highest[0]),
            is_quantized="levels" in control,
            noise_levels=self._noise_levels.tolist(),
            room_for_error=[0.0] * self.model.outputs,
        )

    def _predicting_rules(self, predictor: Predictor) -> PredictingRules:
        user = self._controller_rules()
        lowest, highest = input_ends(self.model)
        steps_per_loss = self._design.control.get("deadline") or 1
        return PredictingRules(
            user=user,
            AB=LinearMap(predictor.A, predictor.B),
            C=LinearMap(predictor.C),
            M=LinearMap(predictor.M),
            lowest=lowest.tolist(),
            highest=highest.tolist(),
            steps_to_hold=steps_per_loss if user.is_quantized else 0,
        )
