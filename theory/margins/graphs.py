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
# Into how many linear pieces P is cut. More make a proof stronger, and slower.
_PIECES_UNTIL_DUE: Final = 6
_PIECES_IN_A_PAUSE: Final = 5
_PIECES_IN_A_BURST: Final = 10
_PIECES_IN_AN_ENDLESS_BURST: Final = 4


class StepModel(NamedTuple):
    """One kind of step: z⁺ = F z, and what a wrong plant adds to that."""

    F: Matrix
    uncertainty: Uncertainty | None = None

    def claim(self, before: Weights, after: Weights, rate: float = 1.0) -> Decrease:
        return Decrease(before, after, self.F, rate, self.uncertainty)


class StepModels(NamedTuple):
    """The kinds of step of a ``SwitchedLoop``, each for every plant in the box."""

    delivered: StepModel
    held: StepModel
    lost: StepModel
    fallback: StepModel
    period: int
    horizon: int

    def of_loss(self, age: int) -> StepModel:
        """Return the step that comes after this many steps of a burst."""
        return self.lost if age < self.horizon else self.fallback

    def of_any_loss(self, age: int = 0) -> list[StepModel]:
        """Return the steps that can come after this many steps of a burst, or after more."""
        return [self.lost, self.fallback] if age < self.horizon else [self.fallback]


def steps_of(loop: SwitchedLoop, Gamma: Matrix | None) -> StepModels:
    """Return the loop's steps. ``Gamma`` bounds the error of each entry of [A B], or is None."""

    def step(mode: Mode) -> StepModel:
        if Gamma is None:
            return StepModel(mode.F)
        x_and_u = mode.H[: Gamma.shape[1]]
        box = Uncertainty(loop.G, x_and_u, Gamma).normalised()
        return StepModel(mode.F, box if box.Gamma.size else None)

    return StepModels(
        delivered=step(loop.delivered),
        held=step(loop.held),
        lost=step(loop.lost),
        fallback=step(loop.fallback),
        period=loop.period,
        horizon=loop.horizon,
    )


def knots_up_to(length: int, count: int) -> list[int]:
    """Return 0, ``length``, and steps between: close at first, where P changes fastest."""
    return sorted({round(length * (k / count) ** 1.5) for k in range(count + 1)})


def clock(step: StepModel, knots: Sequence[int], first: int, rate: float = 1.0) -> list[Decrease]:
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


class _Stretch(NamedTuple):
    """The claims for some steps in a row."""

    claims: list[Decrease]
    last: int  # the number of the P at its end


def _until_due(steps: StepModels, first: int = 0, rate: float = 1.0) -> _Stretch:
    """From just after a delivery to the next sample."""
    knots = knots_up_to(steps.period - 1, _PIECES_UNTIL_DUE)
    return _Stretch(clock(steps.held, knots, first, rate), first + len(knots) - 1)


def _through_burst(
    steps: StepModels, first: int, length: int, count: int, rate: float = 1.0
) -> _Stretch:
    """Over ``length`` lost steps, of which a delivery can end any. P₀ follows that delivery."""
    knots = sorted({*knots_up_to(length, count), min(steps.horizon, length)})
    claims = []
    for number, segment in enumerate(pairwise(knots), start=first):
        claims += clock(steps.of_loss(segment[0]), segment, number, rate)
    return _Stretch(claims, first + len(knots) - 1)


def _until_next_burst(steps: StepModels, deliveries: int) -> _Stretch:
    """From the first delivery after a burst, to the sample at which another burst may begin."""
    if steps.period == 1:
        knots = knots_up_to(deliveries - 1, _PIECES_IN_A_PAUSE)
        claims = clock(steps.delivered, knots, 0)
        due = len(knots) - 1
        last_gap = due
    else:
        last_gap = 0
        claims, due = _until_due(steps)
        for _ in range(min(deliveries, _MOST_COUNTED_GAPS) - 1):
            last_gap = due + 1
            claims.append(steps.delivered.claim({due: 1}, {last_gap: 1}))
            held, due = _until_due(steps, last_gap)
            claims += held
    return _Stretch([*claims, steps.delivered.claim({due: 1}, {last_gap: 1})], due)


def with_no_loss(steps: StepModels, omega_1: float) -> list[Decrease]:
    """Return the claims that V falls by ω₁ at every step, if no sample is lost."""
    held, due = _until_due(steps, 0, omega_1)
    return [*held, steps.delivered.claim({due: 1}, {0: 1}, omega_1)]


def bursts(steps: StepModels, length: int, deliveries: int = 1) -> list[Decrease]:
    """Return the claims that V falls at every step.

    They are for bursts of up to ``length`` steps, with at least ``deliveries`` between two.
    """
    quiet, due = _until_next_burst(steps, deliveries)
    lost, last = _through_burst(steps, due, length, _PIECES_IN_A_BURST)
    # A delivery may end the burst at any knot, and so between two. With one delivery between
    # bursts, the claim for the first knot is among the quiet ones already.
    first_end = due if deliveries > 1 and length > 0 else due + 1
    ends = [steps.delivered.claim({number: 1}, {0: 1}) for number in range(first_end, last + 1)]
    return quiet + lost + ends


def rates(steps: StepModels, omega_1: float, omega_a: float, span: int = 1) -> list[Decrease]:
    """Return the claims that V falls by ω₁ at a quiet step, and grows by at most ω_a at a loss.

    P changes over the first ``span`` steps of a burst, and then stays.
    """
    held, due = _until_due(steps, 0, omega_1)
    lost, last = _through_burst(steps, due, span, _PIECES_IN_AN_ENDLESS_BURST, omega_a)
    endless = [step.claim({last: 1}, {last: 1}, omega_a) for step in steps.of_any_loss(span)]
    ends = [steps.delivered.claim({each: 1}, {0: 1}, omega_1) for each in range(due, last + 1)]
    return held + lost + endless + ends


def in_the_mean(steps: StepModels, probability: float) -> list[Decrease]:
    """Return the claims that V falls in the mean, under independent losses.

    They are linear in the probability. So they hold for a lower one too, as they include 0.
    """
    held, due = _until_due(steps)
    if_delivered = due + 1
    if_lost = due + 2
    no_step = StepModel(np.eye(len(steps.lost.F)))
    return [
        *held,
        steps.delivered.claim({if_delivered: 1}, {0: 1}),
        *(step.claim({if_lost: 1}, {due: 1}) for step in steps.of_any_loss()),
        no_step.claim({due: 1}, {if_delivered: 1}),
        no_step.claim({due: 1}, {if_delivered: 1 - probability, if_lost: probability}),
    ]


def windows(steps: StepModels, losses: int, window: int, most: int) -> list[Decrease] | None:
    """Return the claims that V falls, if no ``window`` samples lose more than ``losses``.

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
        outcomes = [False]
        if sum(history) < losses:
            outcomes.append(True)
        for is_lost in outcomes:
            following = (*history[1:], is_lost)
            if following not in numbers:
                numbers[following] = len(histories)
                histories.append(following)
            after = numbers[following] * knots
            if is_lost:
                age = history[::-1].index(False)  # the losses since the last delivery
                claims.append(steps.of_loss(age).claim({due: 1}, {after + knots - 1: 1}))
            else:
                claims.append(steps.delivered.claim({due: 1}, {after: 1}))
        if len(histories) * knots > most:
            return None
    return claims
