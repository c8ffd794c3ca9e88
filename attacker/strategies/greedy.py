"""The paper's worst case: jams each sample as soon as the budget allows."""

from random import Random

from ...base.errors import InputError
from ...base.settings import NonNegative, Probability, Table, is_number
from ..budget import Budget, pays_for
from ..strategy import Kind, Part, Request, Strategy

# With no duty of its own, it takes this share of the certified one.
_SHARE_OF_CERTIFIED = 0.99


class Budgeted(Strategy):
    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._spent = 0
        self._is_spending = False

    def jams(self, step: int, sampled: bool) -> bool:
        if not sampled:
            return False
        self._is_spending = pays_for(self.budget, step, self._spent, self._is_spending)
        if self._is_spending:
            self._spent += 1
        return self._is_spending


class GreedyKind(Kind):
    """Jams each sample as soon as its budget allows: the paper's worst case."""

    name = "greedy"
    adaptive = True
    portable = ("duty", "nu", "kappa")

    duty: Probability
    """The share of the steps that may lose a sample. Give this, or ``nu`` = 1/duty.
    Default: 0.99 of the certified share."""
    kappa: NonNegative = 0.0
    """κ: the losses that the budget allows at the start, on top of its share."""

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        settings = dict(settings)
        if "nu" in settings:
            nu = settings.pop("nu")
            if "duty" in settings or not (is_number(nu) and nu >= 1):
                raise InputError("give either attack.duty, or attack.nu = 1/duty of at least 1")
            settings["duty"] = 1 / nu
        if "duty" not in settings:
            if request.max_duty is None:
                raise InputError(
                    "attack.duty is missing, and there is no certificate to take it from"
                )
            settings["duty"] = _SHARE_OF_CERTIFIED * request.max_duty
        return super().plan(settings, request)

    def build(self, rng: Random) -> Strategy:
        return Budgeted(Budget(self.kappa, self.duty, burst=1.0))
