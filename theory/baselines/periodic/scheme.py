"""The baseline for self-triggering: the standard scheme's observer, sampled by the clock."""

from ....base.arrays import Vector
from ...held.scheme import Held
from ...standard.scheme import Standard


class Timed(Held):
    sampled: Held  # the state at the last sample
    age: int  # and the steps since


class Periodic(Standard):
    """Samples every ``period`` steps.

    No trigger keeps the held q within σE of y, so the range pays for whatever g(τ) exceeds that.
    At a period of 1 it never does, and the standard certificate applies.
    """

    def correct(self, state: Held, q: Vector) -> Held:
        sampled = super().correct(state, q)
        return _timed(sampled, sampled, 0)

    def wait(self, state: Held) -> int:
        return self.tau_max

    def hold(self, state: Held) -> Held:
        assert isinstance(state, Timed)
        after = super().hold(state)
        excess = self.drift(state.sampled, state.age) - self.sigma * state.width
        after.bound += self.Gamma * self.norm_L * max(0.0, excess)
        return _timed(after, state.sampled, state.age + 1)


def _timed(now: Held, sampled: Held, age: int) -> Timed:
    return Timed(now.estimate, now.size, now.bound, now.q, now.width, now.inflow, sampled, age)
