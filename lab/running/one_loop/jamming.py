"""The attack of a run in the one loop.

A strategy that ignores the traffic is asked ahead, a batch of steps at a time. One that spends a
budget on samples, or counts them, has to be asked inside the loop.
"""

from random import Random
from typing import NamedTuple

import numpy as np

from ....attacker.budget import Budget, pays_for
from ....attacker.kinds import built_in
from ....attacker.log import DELAYED, Log
from ....attacker.plan import Attack, Lateness, bits_of, jammer_seed
from ....attacker.strategies.bursts import Bursts, BurstsKind, place_in_round
from ....attacker.strategies.greedy import Budgeted
from ....attacker.strategy import BlindStrategy, Part
from ....base.arrays import Flags, Integers, Matrix
from ....base.kernels import small_kernel
from ....nodes.node import Timing


@small_kernel
class AdaptiveParts(NamedTuple):
    """The parts of an attack that are asked at each sample."""

    # These four have a row for each part with a budget.
    budgets: Matrix  # the fields of its ``Budget``
    log_bits: Integers  # what it leaves in the log
    spent: Integers
    is_spending: Flags
    # These describe the one part of the kind "bursts", if there is one.
    round_bits: Integers  # what it leaves in the log, for each sample of a round
    round_start: int  # the samples that pass before the first round
    plays_once: bool
    samples_so_far: Integers  # an array of one entry, so that a kernel can change it


@small_kernel
def adaptive_bits(parts: AdaptiveParts, step: int) -> int:
    """Return what these parts do to the sample of this step, as bits of the log."""
    budgets = parts.budgets
    spent = parts.spent
    is_spending = parts.is_spending
    bits = 0
    for i in range(len(budgets)):
        budget = Budget(budgets[i, 0], budgets[i, 1], budgets[i, 2])
        is_spending[i] = pays_for(budget, step, spent[i], is_spending[i])
        if is_spending[i]:
            spent[i] += 1
            bits |= parts.log_bits[i]
    round_length = len(parts.round_bits)
    if round_length:
        sample = parts.samples_so_far[0]
        place = place_in_round(sample, parts.round_start, round_length, parts.plays_once)
        if place >= 0:
            bits |= parts.round_bits[place]
        parts.samples_so_far[0] += 1
    return bits


def adaptive_parts(attack: Attack) -> AdaptiveParts:
    """As they are before the first step. None of them draws random numbers."""
    budgets = []
    log_bits = []
    bursts = Bursts(np.zeros(0, dtype=bool), start=0, once=False)
    bursts_bits = 0
    for strategy, part in zip(attack.strategies(seed=0), attack.parts, strict=True):
        if isinstance(strategy, Budgeted):
            budgets.append(strategy.budget)
            log_bits.append(bits_of(part))
        elif isinstance(strategy, Bursts):
            bursts = strategy
            bursts_bits = bits_of(part)
    return AdaptiveParts(
        budgets=np.array(budgets, dtype=float).reshape(-1, len(Budget._fields)),
        log_bits=np.array(log_bits, dtype=np.int64),
        spent=np.zeros(len(budgets), dtype=np.int64),
        is_spending=np.zeros(len(budgets), dtype=bool),
        round_bits=np.where(bursts.by_sample, bursts_bits, 0).astype(np.int64),
        round_start=bursts.start,
        plays_once=bursts.once,
        samples_so_far=np.zeros(1, dtype=np.int64),
    )


class BlindParts:
    """The parts of an attack that ignore the traffic, and its delay, for the run with this seed."""

    def __init__(self, attack: Attack, timing: Timing, seed: int) -> None:
        own_seed = jammer_seed(seed)
        self._strategies: list[tuple[BlindStrategy, int]] = []
        for strategy, part in zip(attack.strategies(own_seed), attack.parts, strict=True):
            if isinstance(strategy, BlindStrategy):
                self._strategies.append((strategy, bits_of(part)))
        lateness = Lateness.of(attack, timing, own_seed)
        if lateness:
            self._strategies.append((lateness, DELAYED))

    def write_log(self, steps: range, log: Log) -> None:
        """Fill in ``log`` for these steps. Each call must go on from the last."""
        log.fill(0)
        for strategy, bits in self._strategies:
            # The product gives the bits at the jammed steps, and is much faster than a mask.
            log |= strategy.pattern(steps) * np.uint8(bits)


def unknown_strategies(attack: Attack) -> list[str]:
    """The kinds in this attack that can be asked neither ahead nor inside the loop."""
    kinds = [part.kind for part in attack.parts if not _is_known(part)]
    if [part.kind for part in attack.parts].count(BurstsKind.name) > 1:
        kinds.append(BurstsKind.name)  # the loop has room for one
    return kinds


def _is_known(part: Part) -> bool:
    kind = built_in(part)
    if kind is None:
        return False
    return isinstance(kind.build(Random(0)), BlindStrategy | Budgeted | Bursts)
