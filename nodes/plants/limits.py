"""The limits that the plant's node enforces: on its inputs, and on a run that diverges."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...base.arrays import Vector
from ...base.kernels import small_kernel
from ...protocol.messages import Stop
from ...theory.certificate import BOUND_LIMIT, STATE_LIMIT
from ...theory.linear.arithmetic import peak
from ...theory.linear.maps import filled
from ...theory.linear.model import with_likely_bounds
from ...theory.linear.targets import Target
from ...theory.scheme import RunningScheme
from ..journal import SATURATED
from .interface import PlantSetup


@small_kernel
class Limits(NamedTuple):
    lowest: Vector  # for each input; empty if there is no limit
    highest: Vector
    on_state: float  # beyond this ‖x‖, the run has diverged
    has_bound: bool  # whether the scheme has an error bound, which may diverge too

    def limited(self, u: Vector) -> tuple[Vector, int]:
        """What the actuator makes of a step's inputs, and the journal's flag for that."""
        inputs = len(self.lowest)
        if inputs == 0:
            return u, 0
        applied = filled(len(u), 0.0)
        flag = 0
        for i in range(len(u)):  # u holds the inputs of one period after another
            low = self.lowest[i % inputs]
            high = self.highest[i % inputs]
            applied[i] = min(max(u[i], low), high)
            if u[i] <= low or u[i] >= high:
                flag = SATURATED
        return applied, flag

    def state_is_past(self, x: Vector) -> bool:
        """A NaN counts as past, here and for the bound."""
        return not peak(x) <= self.on_state

    def bound_is_past(self, bound: float) -> bool:
        return self.has_bound and not bound <= BOUND_LIMIT


def limits_for(scheme: RunningScheme[Any], setup: PlantSetup, targets: Sequence[Target]) -> Limits:
    """The limit on x is a multiple of the largest size that the scenario states."""
    model = scheme.model
    likely = with_likely_bounds(model)
    sizes = [model.x0_bound, peak(setup.x0), likely.disturbance, likely.noise]
    sizes += [peak(target.x) for target in targets]
    sizes += [peak(row[1:]) for row in setup.disturbance_schedule + setup.noise_schedule]
    on_state = STATE_LIMIT * max(sizes)
    if model.input_range is None:
        return Limits([], [], on_state, scheme.has_bound)
    lowest, highest = model.input_range
    return Limits(lowest.tolist(), highest.tolist(), on_state, scheme.has_bound)


def divergence(limits: Limits, x: Vector | None, bound: float, step: int) -> Stop | None:
    """Why the run ends at this step, if its state or its error bound is past the limit."""
    if x is not None and limits.state_is_past(x):
        return Stop("diverged", f"‖x‖ passed {limits.on_state:.3g} at step {step}")
    if limits.bound_is_past(bound):
        return Stop("diverged", f"the error bound passed {BOUND_LIMIT:g} at step {step}")
    return None
