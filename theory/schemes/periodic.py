"""The baseline for self-triggering: the standard scheme's observer, sampled by the clock."""

from msgspec import Struct

from ..arithmetic import Vector
from ..model import Model
from ..settings import Table, parse
from .base import Design, Wait
from .held import Held
from .standard import Standard


class _Settings(Struct):
    period: Wait = 1


class Timed(Held):
    sampled: Held  # the state at the last sample
    age: int  # and the steps since


class Periodic(Standard):
    """Samples every ``period`` steps.

    No trigger keeps the held q within σE of y, so the range pays for whatever g(τ) exceeds that.
    At a period of 1 it never does, and the standard certificate applies.
    """

    @classmethod
    def design(cls, model: Model, given: Table) -> Design:
        rest = dict(given)
        period = parse({"period": rest.pop("period", 1)}, _Settings, "control").period
        certified = period == 1 and rest.get("certified", True)
        base = Standard.design(model, rest | {"tau_max": period, "certified": certified})
        return Design(base.control | {"period": period}, base.constants, base.certificate)

    def correct(self, state: Held, q: Vector) -> Held:
        return _timed(sampled := super().correct(state, q), sampled, 0)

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
