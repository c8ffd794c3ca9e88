"""The plant under a linear controller, as a switched linear system."""

import numpy as np

from ....base.arrays import Matrix
from ...linear.model import Model
from ...linear.realisation import StateSpace
from ...margins.switched import Mode, SwitchedLoop


def closed_loop(
    model: Model, controller: StateSpace, on_loss: str, period: int, deadline: int = 0
) -> SwitchedLoop:
    """Its state z is x, the controller's state, and the last sample.

    For "freeze" z also has the controller's last output, and under a deadline the inputs that are
    committed. Each matrix here maps (z, v) to the vector of its name; v is the sensor's noise.
    """
    n, m, p = model.states, model.inputs, model.outputs
    sizes = [n, len(controller.A), p, m * (on_loss == "freeze"), m * deadline, p]
    x, own, last_sample, last_u, committed, v = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])

    def mode(own_after: Matrix, sample: Matrix, output: Matrix) -> Mode:
        u, later = np.split(np.vstack([committed, output]), [m])
        after = np.vstack(
            [model.A @ x + model.B @ u, own_after, sample, output[: len(last_u)], later]
        )
        x_and_u = np.vstack([x, u])
        return Mode(after[:, :-p], x_and_u[:, :-p], after[:, -p:], x_and_u[:, -p:])

    def running_on(sample: Matrix) -> Mode:
        A, B, C, D = controller
        return mode(A @ own - B @ sample, sample, C @ own - D @ sample)

    held = lost = running_on(last_sample)
    if on_loss != "hold":
        lost = mode(own, last_sample, last_u if on_loss == "freeze" else np.zeros((m, len(x.T))))
    delivered = running_on(model.C @ x + v)
    return SwitchedLoop(delivered, held, lost, x[:, :-p].T, max(period, deadline), max(1, deadline))
