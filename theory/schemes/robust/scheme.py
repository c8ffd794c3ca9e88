"""What the nodes run: predict with the model, and correct with a gain that depends on the gap."""

import math
from typing import Final, NamedTuple

import numpy as np

from ....base.arrays import Integers, Matrix, plain_array
from ....base.kernels import kernel
from ...linear.arithmetic import times
from ...linear.control_law import ControlLaw, control_law, count_up_to
from ...linear.model import Model
from ...scheme import Design
from ..kernel_scheme import KernelScheme
from .keys import Keys

# The exponent has 8 bits, so the box spans from 1e-38 to 1e38 times x0_bound.
BOX_SIZES: Final = 256


class RobustState(NamedTuple):
    estimate: Matrix
    bound: float  # NaN: the certificate bounds the state instead
    step: int
    gap: int  # the steps since the last delivery


@kernel
class RobustRules(NamedTuple):
    C: Matrix
    law: ControlLaw
    first_gaps: Integers  # from which each gain serves
    gain_by_gap: Matrix  # a stack
    half_widths: Matrix  # of the box's middle size
    tau_max: int

    def box(self, state: RobustState) -> tuple[Matrix, Matrix]:
        return times(self.C, state.estimate), self.half_widths.copy()

    def correct(self, state: RobustState, q: Matrix) -> RobustState:
        last_begun = count_up_to(self.first_gaps, state.gap) - 1
        M = self.gain_by_gap[max(0, last_begun)]
        estimate = state.estimate + times(M, q - times(self.C, state.estimate))
        return RobustState(estimate, state.bound, state.step, 0)

    def wait(self, state: RobustState) -> int:
        return self.tau_max

    def inputs(self, state: RobustState, measured: bool) -> Matrix:
        return self.law.input_for(state.estimate, state.step)

    def hold(self, state: RobustState) -> RobustState:
        return self.coast_with(state, self.inputs(state, True))

    def coast(self, state: RobustState) -> RobustState:
        return self.hold(state)

    def coast_with(self, state: RobustState, u: Matrix) -> RobustState:
        estimate, bound, step, gap = state
        return RobustState(self.law.moved(estimate, u), bound, step + 1, gap + 1)

    def estimate_after(self, estimate: Matrix, u: Matrix) -> Matrix:
        return self.law.moved(estimate, u)

    def input_ahead(
        self, state: RobustState, estimate: Matrix, steps: int, measured: bool
    ) -> Matrix:
        return self.law.input_for(estimate, state.step + steps)

    def hold_with(self, state: RobustState, u: Matrix) -> RobustState:
        return self.coast_with(state, u)

    def with_wider_box(self, state: RobustState) -> RobustState:
        return state

    def zoom_out(self, state: RobustState) -> RobustState:
        return self.hold(state)  # only a forged index can say that y overflowed


class Robust(KernelScheme[RobustState]):
    keys = Keys
    has_bound = False
    records_corrected = True
    box_sizes = BOX_SIZES

    def __init__(self, model: Model, design: Design) -> None:
        super().__init__(model, design)
        self._design = design

    def make_rules(self) -> RobustRules:
        model = self.model
        control = self._design.control
        return RobustRules(
            C=plain_array(model.C),
            law=control_law(model, np.array(control["K"]), self._design.targets),
            first_gaps=np.array(control["gaps"], dtype=np.int64),
            gain_by_gap=plain_array(control["gains"]),
            half_widths=np.full(model.outputs, model.x0_bound),
            tau_max=self.tau_max,
        )

    def start(self) -> RobustState:
        """The first sample counts as one that is just due."""
        return RobustState(np.zeros(self.model.states), math.nan, 0, self.tau_max)
