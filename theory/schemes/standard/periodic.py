"""The baseline for self-triggering: the standard scheme's observer, sampled by the clock."""

from typing import NamedTuple

from ....base.arrays import Vector
from ....base.kernels import small_kernel
from ..observer.rules import ObserverState, widened
from .keys import PeriodicKeys
from .scheme import StandardObserver, StandardRules


class PeriodicState(NamedTuple):
    estimate: Vector
    bound: float
    now: ObserverState  # the standard scheme's state, which those two repeat
    sampled: ObserverState  # the same at the last sample
    age: int  # the steps since that sample


@small_kernel
class PeriodicRules(NamedTuple):
    """Samples every ``period`` steps.

    No trigger keeps the held q within σE of y, so the range pays for whatever g(τ) exceeds that.
    At a period of 1 it never does, and the standard certificate applies.
    """

    standard: StandardRules

    def box(self, state: PeriodicState) -> tuple[Vector, Vector]:
        return self.standard.box(state.now)

    def correct(self, state: PeriodicState, q: Vector) -> PeriodicState:
        return _just_sampled(self.standard.correct(state.now, q))

    def wait(self, state: PeriodicState) -> int:
        return self.standard.tau_max

    def inputs(self, state: PeriodicState, measured: bool) -> Vector:
        return self.standard.inputs(state.now, measured)

    def hold(self, state: PeriodicState) -> PeriodicState:
        rules = self.standard
        excess = rules.drift(state.sampled, state.age) - rules.sigma * state.now.width
        added = rules.Gamma * rules.norm_L * max(0.0, excess)
        after = widened(rules.hold(state.now), 1.0, added)
        return PeriodicState(after.estimate, after.bound, after, state.sampled, state.age + 1)

    def coast(self, state: PeriodicState) -> PeriodicState:
        return _just_sampled(self.standard.coast(state.now))

    def coast_with(self, state: PeriodicState, u: Vector) -> PeriodicState:
        return _just_sampled(self.standard.coast_with(state.now, u))

    def zoom_out(self, state: PeriodicState) -> PeriodicState:
        return _just_sampled(self.standard.zoom_out(state.now))


@small_kernel
def _just_sampled(now: ObserverState) -> PeriodicState:
    return PeriodicState(now.estimate, now.bound, now, now, 0)


class Periodic(StandardObserver[PeriodicState]):
    keys = PeriodicKeys

    def make_rules(self) -> PeriodicRules:
        return PeriodicRules(self.standard_rules())

    def start(self) -> PeriodicState:
        return _just_sampled(self.first_state())
