"""Claims about single steps, which together cover every pattern of losses of some kind.

Under uncertainty a gap is no single matrix, so a proof goes step by step. P then depends on the
steps since the last delivery. It is linear in time between a few *knots*, and each has a number.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from .inequalities import Decrease, Uncertainty, Weights
from .switched import Mode, SwitchedLoop

_MOST_COUNTED_GAPS: Final = 4  # of the deliveries between bursts, where a gap has several steps


class Step(NamedTuple):
    F: Matrix
    uncertainty: Uncertainty | None = None

    def claim(self, before: Weights, after: Weights, rate: float = 1.0) -> Decrease:
        return Decrease(before, after, self.F, rate, self.uncertainty)


class Steps(NamedTuple):
    """The kinds of step of a ``SwitchedLoop``, each for every plant in the box."""

    delivered: Step
    held: Step
    lost: Step
    fallback: Step
    period: int
    horizon: int

    def of_loss(self, age: int) -> Step:
        """Return the step that comes after this many steps of a burst."""
        return self.lost if age < self.horizon else self.fallback

    def of_any_loss(self, age: int = 0) -> list[Step]:
        """Return the steps that can come after this many steps of a burst, or after more."""
        return [self.lost, self.fallback] if age < self.horizon else [self.fallback]


def steps_of(loop: SwitchedLoop, Gamma: Matrix | None) -> Steps:
    """``Gamma`` bounds the error of each entry of [A B]; None for the exact model."""

    def step(mode: Mode) -> Step:
        if Gamma is None:
            return Step(mode.F)
        x_and_u = mode.H[: Gamma.shape[1]]
        box = Uncertainty(loop.G, x_and_u, Gamma).normalised()
        return Step(mode.F, box if box.Gamma.size else None)

    modes = loop.delivered, loop.held, loop.lost, loop.fallback
    delivered, held, lost, fallback = map(step, modes)
    return Steps(delivered, held, lost, fallback, loop.period, loop.horizon)


def knots_up_to(length: int, count: int) -> list[int]:
    """Return 0, ``length``, and steps between: close at first, where P changes fastest."""
    return sorted({round(length * (k / count) ** 1.5) for k in range(count + 1)})


def clock(step: Step, knots: Sequence[int], first: int, rate: float = 1.0) -> list[Decrease]:
    """Return the claims for this step again and again. The knots' P are numbered from ``first``.

    Between two knots the inequality is linear in time, so it holds if it does at both ends.
    """
    claims = []
    for number, (start, end) in enumerate(pairwise(knots), start=first):
        length = end - start
        for k in sorted({0, length - 1}):
            before = {number: 1 - k / length, number + 1: k / length}
            after = {number: 1 - (k + 1) / length, number + 1: (k + 1) / length}
            claims.append(step.claim(before, after, rate))
    return claims


class _Chain(NamedTuple):
    claims: list[Decrease]
    last: int  # the number of the P at its end


def _until_due(steps: Steps, first: int = 0, rate: float = 1.0) -> _Chain:
    """From just after a delivery to the next sample."""
    knots = knots_up_to(steps.period - 1, 6)
    return _Chain(clock(steps.held, knots, first, rate), first + len(knots) - 1)


def _through_burst(steps: Steps, first: int, length: int, count: int, rate: float = 1.0) -> _Chain:
    """Over ``length`` lost steps, of which a delivery can end any. P₀ follows that delivery."""
    knots = sorted({*knots_up_to(length, count), min(steps.horizon, length)})
    claims = []
    for number, segment in enumerate(pairwise(knots), start=first):
        claims += clock(steps.of_loss(segment[0]), segment, number, rate)
    return _Chain(claims, first + len(knots) - 1)


def _until_next_burst(steps: Steps, deliveries: int) -> _Chain:
    """From the first delivery after a burst, to the sample at which another burst may begin."""
    if steps.period == 1:
        knots = knots_up_to(deliveries - 1, 5)
        claims = clock(steps.delivered, knots, 0)
        last_gap = due = len(knots) - 1
    else:
        last_gap = 0
        claims, due = _until_due(steps)
        for _ in range(min(deliveries, _MOST_COUNTED_GAPS) - 1):
            last_gap = due + 1
            claims.append(steps.delivered.claim({due: 1}, {last_gap: 1}))
            held, due = _until_due(steps, last_gap)
            claims += held
    return _Chain([*claims, steps.delivered.claim({due: 1}, {last_gap: 1})], due)


def with_no_loss(steps: Steps, omega_1: float) -> list[Decrease]:
    """V falls by ω₁ at every step, if no sample is lost."""
    held, due = _until_due(steps, 0, omega_1)
    return [*held, steps.delivered.claim({due: 1}, {0: 1}, omega_1)]


def bursts(steps: Steps, length: int, deliveries: int = 1) -> list[Decrease]:
    """V falls at every step, in bursts of up to ``length`` steps with ``deliveries`` between."""
    quiet, due = _until_next_burst(steps, deliveries)
    lost, last = _through_burst(steps, due, length, 10)
    first_end = due if deliveries > 1 and length else due + 1  # the quiet has that of no burst
    ends = [steps.delivered.claim({number: 1}, {0: 1}) for number in range(first_end, last + 1)]
    return quiet + lost + ends


def rates(steps: Steps, omega_1: float, omega_a: float, span: int = 1) -> list[Decrease]:
    """V falls by ω₁ at a step with no loss, and grows by at most ω_a at one with a loss.

    P changes over the first ``span`` steps of a burst, and then stays.
    """
    held, due = _until_due(steps, 0, omega_1)
    lost, last = _through_burst(steps, due, span, 4, omega_a)
    endless = [step.claim({last: 1}, {last: 1}, omega_a) for step in steps.of_any_loss(span)]
    ends = [steps.delivered.claim({each: 1}, {0: 1}, omega_1) for each in range(due, last + 1)]
    return held + lost + endless + ends


def in_the_mean(steps: Steps, probability: float) -> list[Decrease]:
    """V falls in the mean, under independent losses of this probability or a lower one."""
    held, due = _until_due(steps)
    if_delivered = due + 1
    if_lost = due + 2
    no_step = Step(np.eye(len(steps.lost.F)))
    return [
        *held,
        steps.delivered.claim({if_delivered: 1}, {0: 1}),
        *(step.claim({if_lost: 1}, {due: 1}) for step in steps.of_any_loss()),
        no_step.claim({due: 1}, {if_delivered: 1}),
        no_step.claim({due: 1}, {if_delivered: 1 - probability, if_lost: probability}),
    ]


def windows(steps: Steps, losses: int, window: int, most: int) -> list[Decrease] | None:
    """V falls at every step, if no ``window`` samples lose more than ``losses`` of them.

    There is a P for each history of the last ``window`` − 1 samples. The result is None if that
    makes more than ``most``.
    """
    knots = _until_due(steps).last + 1  # for each history
    histories = [(False,) * (window - 1)]
    numbers = {histories[0]: 0}
    claims = []
    for number, history in enumerate(histories):  # the list grows as it is read
        due = number * knots + knots - 1
        if not history[-1]:
            claims += _until_due(steps, number * knots).claims
        can_lose = sum(history) < losses
        for is_lost in [False, True] if can_lose else [False]:
            following = (*history[1:], is_lost)
            if following not in numbers:
                numbers[following] = len(histories)
                histories.append(following)
            after = numbers[following] * knots
            if is_lost:
                age = history[::-1].index(False)
                claims.append(steps.of_loss(age).claim({due: 1}, {after + knots - 1: 1}))
            else:
                claims.append(steps.delivered.claim({due: 1}, {after: 1}))
        if len(histories) * knots > most:
            return None
    return claims
