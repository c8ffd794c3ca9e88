"""The plant under a linear controller, as a switched linear system."""

import numpy as np

from ....base.arrays import Matrix
from ...linear.model import Model
from ...linear.realisation import StateSpace
from ...margins.switched import Channel, Mode, SwitchedLoop

_PLAIN_CHANNEL = Channel()


def closed_loop(
    model: Model,
    controller: StateSpace,
    on_loss: str,
    period: int,
    channel: Channel = _PLAIN_CHANNEL,
) -> SwitchedLoop:
    """Return the loop, whose state z is x, the controller's state, and the last sample.

    Where a step can repeat the last output, z has that too. Under a deadline it also has the
    inputs that are committed. Each matrix here maps (z, v, r) to the vector of its name.
    """
    n, m, p = model.states, model.inputs, model.outputs
    can_fall_back = channel.horizon is not None
    repeats_output = on_loss == "freeze" or (can_fall_back and channel.fallback == "hold")
    sizes = [n, len(controller.A), p, m if repeats_output else 0, m * channel.deadline]
    size = sum(sizes)
    ends = np.cumsum([*sizes, p])
    x, own, last_sample, last_output, committed, v, r = np.split(np.eye(size + 2 * p), ends)
    no_output = np.zeros((m, size + 2 * p))

    def mode(own_after: Matrix, sample: Matrix, planned: Matrix, output: Matrix) -> Mode:
        u, still_committed = np.split(np.vstack([committed, output]), [m])
        x_after = model.A @ x + model.B @ u
        after = np.vstack([x_after, own_after, sample, output[: len(last_output)], still_committed])
        signals = np.vstack([x, u, planned])
        return Mode(*np.hsplit(after, [size, size + p]), *np.hsplit(signals, [size, size + p]))

    def running_on(sample: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        error = r - sample
        own_after = controller.A @ own + controller.B @ error
        return own_after, sample, controller.C @ own + controller.D @ error

    on_delivery = running_on(model.C @ x + v)
    on_hold = running_on(last_sample)
    if on_loss == "hold":
        in_burst = on_hold
    else:
        in_burst = own, last_sample, last_output if on_loss == "freeze" else no_output

    fallback = mode(*in_burst, in_burst[-1])
    lost = fallback
    if can_fall_back:
        fallback = mode(*in_burst, last_output if channel.fallback == "hold" else no_output)
    return SwitchedLoop(
        delivered=mode(*on_delivery, on_delivery[-1]),
        held=mode(*on_hold, on_hold[-1]),
        lost=lost if channel.horizon else fallback,
        fallback=fallback,
        G=x[:, :size].T,
        C=model.C,
        period=max(period, channel.deadline),
        steps_per_loss=max(1, channel.deadline),
        horizon=channel.horizon or 0,
        holds_sample=on_loss == "hold" and not can_fall_back,
    )
