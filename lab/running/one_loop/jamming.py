"""The attack of a compiled run.

A strategy that ignores the traffic is simply asked ahead, a batch of steps at a time. One that
spends a budget on samples, or counts them, has to be asked inside the loop.
"""

from random import Random
from typing import NamedTuple

import numpy as np

from ....attacker.budget import Budget, pays_for
from ....attacker.kinds import built_in
from ....attacker.log import DELAYED, Log
from ....attacker.plan import Attack, Lateness, bits_of, jammer_seed
from ....attacker.strategies.bursts import Bursts, BurstsKind
from ....attacker.strategies.greedy import Budgeted
from ....attacker.strategy import BlindStrategy, Part
from ....base.arrays import Flags, Integers, Matrix
from ....base.kernels import small_kernel
from ....nodes.node import Timing


@small_kernel
class BudgetTable(NamedTuple):
    """A row for each part of the attack that has a budget."""

    budgets: Matrix
    bits: Integers  # what it leaves in the log
    spent: Integers
    is_spending: Flags
    by_sample: Integers  # what a part that counts samples leaves in the log, for one round of them
    samples: Integers  # so far, in its one entry


@small_kernel
def budgeted_bits(budget_table: BudgetTable, step: int) -> int:
    """What these parts do to the sample of this step."""
    budgets = budget_table.budgets
    spent = budget_table.spent
    is_spending = budget_table.is_spending
    found = 0
    for i in range(len(budgets)):
        budget = Budget(budgets[i, 0], budgets[i, 1], budgets[i, 2])
        is_spending[i] = pays_for(budget, step, spent[i], is_spending[i])
        if is_spending[i]:
            spent[i] += 1
            found |= budget_table.bits[i]
    if len(budget_table.by_sample):
        found |= budget_table.by_sample[budget_table.samples[0] % len(budget_table.by_sample)]
        budget_table.samples[0] += 1
    return found


class Jamming:
    def __init__(self, attack: Attack, timing: Timing, seed: int) -> None:
        strategies = attack.strategies(jammer_seed(seed))
        parts = list(zip(strategies, map(bits_of, attack.parts), strict=True))
        self._blind = [(one, bits) for one, bits in parts if isinstance(one, BlindStrategy)]
        if lateness := Lateness.of(attack, timing, jammer_seed(seed)):
            self._blind.append((lateness, DELAYED))
        budgeted = [(one.budget, bits) for one, bits in parts if isinstance(one, Budgeted)]
        rounds = [one.by_sample * bits for one, bits in parts if isinstance(one, Bursts)]
        self.budget_table = BudgetTable(
            budgets=np.array([budget for budget, _ in budgeted], dtype=float).reshape(-1, 3),
            bits=np.array([bits for _, bits in budgeted], dtype=np.int64),
            spent=np.zeros(len(budgeted), dtype=np.int64),
            is_spending=np.zeros(len(budgeted), dtype=bool),
            by_sample=np.array(rounds[0] if rounds else [], dtype=np.int64),
            samples=np.zeros(1, dtype=np.int64),
        )

    def ahead(self, steps: range) -> Log:
        """The log of the parts that ignore the traffic. Each call goes on from the last."""
        log = np.zeros(len(steps), dtype=np.uint8)
        for strategy, bits in self._blind:
            log |= strategy.pattern(steps) * np.uint8(bits)
        return log


def unknown_strategies(attack: Attack) -> list[str]:
    """The kinds in this attack that can be asked neither ahead nor inside the loop."""
    kinds = [part.kind for part in attack.parts if not _is_known(part)]
    return kinds + [part.kind for part in attack.parts if part.kind == BurstsKind.name][1:]


def _is_known(part: Part) -> bool:
    kind = built_in(part)
    return kind is not None and isinstance(kind.build(Random(0)), BlindStrategy | Budgeted | Bursts)
