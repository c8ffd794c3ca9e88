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
        self.budget, self._spent, self._is_spending = budget, 0, False

    def jams(self, step: int, sampled: bool) -> bool:
        if sampled:
            self._is_spending = pays_for(self.budget, step, self._spent, self._is_spending)
            self._spent += self._is_spending
        return sampled and self._is_spending


class GreedyKind(Kind):
    name = "greedy"
    adaptive = True
    portable = ("duty", "nu", "kappa")

    duty: Probability
    kappa: NonNegative = 0.0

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
