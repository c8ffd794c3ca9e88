"""The baseline for self-triggering: the standard scheme's observer, sampled by the clock."""

from typing import Any, NamedTuple

from ....base.arrays import Vector
from ....base.kernels import small_kernel
from ...held.rules import Held, widened
from ...standard.scheme import Standard, StandardRules


class Timed(NamedTuple):
    estimate: Vector
    bound: float
    now: Held  # the standard scheme's state, which those two repeat
    sampled: Held  # the same at the last sample,
    age: int  # and the steps since


@small_kernel
class PeriodicRules(NamedTuple):
    """Samples every ``period`` steps.

    No trigger keeps the held q within σE of y, so the range pays for whatever g(τ) exceeds that.
    At a period of 1 it never does, and the standard certificate applies.
    """

    standard: StandardRules

    def box(self, state: Timed) -> tuple[Vector, Vector]:
        return self.standard.box(state.now)

    def correct(self, state: Timed, q: Vector) -> Timed:
        return _afresh(self.standard.correct(state.now, q))

    def wait(self, state: Timed) -> int:
        return self.standard.tau_max

    def triggers(self, state: Timed, y: Vector) -> bool:
        return False

    def inputs(self, state: Timed, measured: bool) -> Vector:
        return self.standard.inputs(state.now, measured)

    def hold(self, state: Timed) -> Timed:
        rules = self.standard
        excess = rules.drift(state.sampled, state.age) - rules.sigma * state.now.width
        after = widened(rules.hold(state.now), 1.0, rules.Gamma * rules.norm_L * max(0.0, excess))
        return Timed(after.estimate, after.bound, after, state.sampled, state.age + 1)

    def coast(self, state: Timed) -> Timed:
        return _afresh(self.standard.coast(state.now))

    def coast_with(self, state: Timed, u: Vector) -> Timed:
        return _afresh(self.standard.coast_with(state.now, u))

    def zoom_out(self, state: Timed) -> Timed:
        return _afresh(self.standard.zoom_out(state.now))


@small_kernel
def _afresh(now: Held) -> Timed:
    return Timed(now.estimate, now.bound, now, now, 0)


class Periodic(Standard):
    def make_rules(self) -> PeriodicRules:
        return PeriodicRules(super().make_rules())

    def start(self) -> Any:
        return _afresh(super().start())
