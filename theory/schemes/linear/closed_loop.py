"""The plant under a linear controller, as a switched linear system.

How it works. Each vector of a step is a linear function of (z, v, r): the loop's state, the
sensor's noise and the setpoint. Here it is written as the matrix of that function. So the
equations below are those of ``rules.py`` and ``predicting_rules.py``, with matrices for vectors.

For a predictor, z holds its miss (x, 0) − ξ in place of ξ. On the exact model nothing else in z
then moves the miss, and a prover finds its way far more easily.
"""

from typing import NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ...linear.model import Model
from ...linear.realisation import StateSpace
from ...margins.switched import Channel, Mode, SwitchedLoop
from .predictor import Predictor


class _State(NamedTuple):
    """The parts of z, in their order. A part that the loop does not need has no rows."""

    x: Matrix
    own: Matrix  # the controller's state
    last_sample: Matrix
    last_output: Matrix  # the last input that the actuator was given, before any deadline
    committed: Matrix  # the inputs that are on their way under a deadline, the oldest first
    miss: Matrix  # x − x̂, and then −d̂


class _Reaction(NamedTuple):
    """What the controller does in one step."""

    sample: Matrix  # the y that it runs on
    next_own: Matrix
    output: Matrix
    miss: Matrix  # once this step's sample has corrected it


def closed_loop(
    plant: Model,
    controller: StateSpace,
    on_loss: str,
    period: int,
    channel: Channel,
    predictor: Predictor | None = None,
) -> SwitchedLoop:
    """Return the loop around the true ``plant``. The ``predictor`` keeps its own model.

    It is exact while no input is at a limit.
    """
    assert (predictor is not None) == (on_loss == "predict")
    period = max(period, channel.deadline)  # one sample is in flight at a time
    can_fall_back = channel.horizon is not None
    holds_on_fallback = can_fall_back and channel.fallback == "hold"
    keeps_sample = on_loss != "predict" or period > 1
    sizes = [
        plant.states,
        len(controller.A),
        plant.outputs if keeps_sample else 0,
        plant.inputs if on_loss == "freeze" or holds_on_fallback else 0,
        plant.inputs * channel.deadline,
        predictor.size if predictor else 0,
    ]
    step = _Step(plant, controller, predictor, sizes)

    in_burst = step.on_loss(on_loss)
    delivered = step.mode(step.on_delivery())
    lost = step.mode(in_burst)
    # If no sample is kept, no step is ever a held one.
    held = step.mode(step.running_on(step.z.last_sample)) if keeps_sample else lost
    if holds_on_fallback:
        fallback = step.mode(in_burst, instead=step.z.last_output)
    elif can_fall_back:
        fallback = step.mode(in_burst, instead=step.no_input)
    else:
        fallback = lost
    return SwitchedLoop(
        delivered=delivered,
        held=held,
        lost=lost if channel.horizon else fallback,
        fallback=fallback,
        G=step.disturbance_map(),
        C=plant.C,
        period=period,
        steps_per_loss=max(1, channel.deadline),
        horizon=channel.horizon or 0,
        holds_sample=on_loss == "hold" and not can_fall_back,
    )


class _Step:
    """The equations of one step. ``sizes`` are those of the parts of z."""

    def __init__(
        self, plant: Model, controller: StateSpace, predictor: Predictor | None, sizes: list[int]
    ) -> None:
        self._plant = plant
        self._controller = controller
        self._predictor = predictor
        self._size = sum(sizes)
        identity = np.eye(self._size + 2 * plant.outputs)
        *parts, self._v, self._r = np.vsplit(identity, np.cumsum([*sizes, plant.outputs]))
        self.z = _State(*parts)
        self.no_input = np.zeros((plant.inputs, len(identity)))

    def running_on(self, sample: Matrix) -> _Reaction:
        A, B, C, D = self._controller
        error = self._r - sample
        next_own = A @ self.z.own + B @ error
        output = C @ self.z.own + D @ error
        return _Reaction(sample, next_own, output, self.z.miss)

    def on_delivery(self) -> _Reaction:
        y = self._plant.C @ self.z.x + self._v
        reaction = self.running_on(y)
        if self._predictor is None:
            return reaction
        innovation = self._predictor.C @ self.z.miss + self._v
        return reaction._replace(miss=self.z.miss - self._predictor.M @ innovation)

    def on_loss(self, mode: str) -> _Reaction:
        z = self.z
        if self._predictor is not None:
            return self.running_on(self._plant.C @ z.x - self._predictor.C @ z.miss)
        if mode == "hold":
            return self.running_on(z.last_sample)
        output = z.last_output if mode == "freeze" else self.no_input
        return _Reaction(z.last_sample, z.own, output, z.miss)

    def mode(self, reaction: _Reaction, instead: Matrix | None = None) -> Mode:
        """Return the step in which the actuator gets the controller's output, or ``instead``."""
        z = self.z
        plant = self._plant
        given = reaction.output if instead is None else instead
        u, still_committed = np.vsplit(np.vstack([z.committed, given]), [plant.inputs])
        after = _State(
            x=plant.A @ z.x + plant.B @ u,
            own=reaction.next_own,
            last_sample=reaction.sample[: len(z.last_sample)],
            last_output=given[: len(z.last_output)],
            committed=still_committed,
            miss=self._next_miss(reaction.miss, u),
        )
        signals = [z.x, u, reaction.output]
        if self._predictor is not None:
            signals.append(z.x - reaction.miss[: plant.states])
        columns = [self._size, self._size + plant.outputs]  # where those of v and of r begin
        F, F_v, F_r = np.hsplit(np.vstack(after), columns)
        H, H_v, H_r = np.hsplit(np.vstack(signals), columns)
        return Mode(F, F_v, F_r, H, H_v, H_r)

    def _next_miss(self, miss: Matrix, u: Matrix) -> Matrix:
        """The predictor's own dynamics move it on, and so does whatever its model gets wrong."""
        if self._predictor is None:
            return miss
        n = self._plant.states
        off_A = self._plant.A - self._predictor.A[:n, :n]
        off_B = self._plant.B - self._predictor.B[:n]
        moved: Matrix = self._predictor.A @ miss
        moved[:n] += off_A @ self.z.x + off_B @ u
        return moved

    def disturbance_map(self) -> Matrix:
        """Return G. A disturbance moves x, and the predictor misses it."""
        n = self._plant.states
        moved = self.z.x if self._predictor is None else self.z.x + self.z.miss[:n]
        return moved[:, : self._size].T
