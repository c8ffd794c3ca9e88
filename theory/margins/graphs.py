"""The claims that together cover every pattern of losses in some family."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...base.arrays import Matrix
from .inequalities import Decrease, Uncertainty, Weights
from .switched import Mode, SwitchedLoop


class Step(NamedTuple):
    F: Matrix
    uncertainty: Uncertainty | None = None

    def claim(self, before: Weights, after: Weights, rate: float = 1.0) -> Decrease:
        return Decrease(before, after, self.F, rate, self.uncertainty)


class Steps(NamedTuple):
    """The three kinds of step, each for every plant in the box."""

    delivered: Step
    held: Step
    lost: Step
    period: int


def steps_of(loop: SwitchedLoop, Gamma: Matrix | None) -> Steps:
    """``Gamma`` bounds the error of each entry of [A B]; None for the exact model."""

    def step(mode: Mode) -> Step:
        box = (
            None
            if Gamma is None
            else Uncertainty(loop.G, mode.H[: Gamma.shape[1]], Gamma).normalised()
        )
        return Step(mode.F, box if box and box.Gamma.size else None)

    return Steps(step(loop.delivered), step(loop.held), step(loop.lost), loop.period)


def knots_up_to(length: int, count: int) -> list[int]:
    """0, ``length``, and steps between: close at first, as P changes fastest after a delivery."""
    return sorted({round(length * (k / count) ** 1.5) for k in range(count + 1)})


def clock(step: Step, knots: Sequence[int], first: int, rate: float = 1.0) -> list[Decrease]:
    """This step again and again, with a P for each knot, numbered from ``first``.

    Between two knots P is linear in time, and so is equation 1. It holds if it does at both ends.
    """
    claims = []
    for number, (start, end) in enumerate(pairwise(knots), start=first):
        length = end - start
        for k in sorted({0, length - 1}):
            before, after = ({number: 1 - j / length, number + 1: j / length} for j in (k, k + 1))
            claims.append(step.claim(before, after, rate))
    return claims


def _until_due(steps: Steps, rate: float = 1.0) -> tuple[list[Decrease], int]:
    """From P₀, just after a delivery, to the next sample; and the number of the P there."""
    knots = knots_up_to(steps.period - 1, 6)
    return clock(steps.held, knots, 0, rate), len(knots) - 1


def bursts_by_clock(steps: Steps, burst: int) -> list[Decrease]:
    claims, due = _until_due(steps)
    knots = knots_up_to(burst, 10)
    deliveries = [steps.delivered.claim({due + k: 1}, {0: 1}) for k in range(len(knots))]
    return claims + clock(steps.lost, knots, due) + deliveries


def rates(steps: Steps, omega_1: float, omega_a: float) -> list[Decrease]:
    """V falls by ω₁ at a step with no loss, and grows by at most ω_a at one with a loss."""
    claims, due = _until_due(steps, omega_1)
    for before in (due, due + 1):
        claims.append(steps.delivered.claim({before: 1}, {0: 1}, omega_1))
        claims.append(steps.lost.claim({before: 1}, {due + 1: 1}, omega_a))
    return claims


def in_the_mean(steps: Steps, probability: float) -> list[Decrease]:
    """V falls in the mean, under independent losses of this probability or a lower one."""
    claims, due = _until_due(steps)
    if_delivered, if_lost, same = due + 1, due + 2, Step(np.eye(len(steps.lost.F)))
    return [
        *claims,
        steps.delivered.claim({if_delivered: 1}, {0: 1}),
        steps.lost.claim({if_lost: 1}, {due: 1}),
        same.claim({due: 1}, {if_delivered: 1}),
        same.claim({due: 1}, {if_delivered: 1 - probability, if_lost: probability}),
    ]


def windows(steps: Steps, losses: int, window: int, most: int) -> list[Decrease] | None:
    """With a P for each history of the last ``window`` − 1 samples; None if there are too many."""
    between, due = _until_due(steps)
    histories = [(0,) * (window - 1)]
    numbers, claims = {histories[0]: 0}, []
    for number, history in enumerate(histories):  # the list grows as it is read
        own = number * (due + 1)
        if not any(history[-1:]):
            claims += [_renumbered(claim, own) for claim in between]
        for is_lost in (0, 1) if sum(history) < losses else (0,):
            if (new := (*history, is_lost)[1:]) not in numbers:
                numbers[new] = len(histories)
                histories.append(new)
            after = numbers[new] * (due + 1) + due * is_lost
            step = steps.lost if is_lost else steps.delivered
            claims.append(step.claim({own + due: 1}, {after: 1}))
        if len(histories) * (due + 1) > most:
            return None
    return claims


def _renumbered(claim: Decrease, first: int) -> Decrease:
    before, after = ({first + k: w for k, w in side.items()} for side in claim[:2])
    return claim._replace(before=before, after=after)
