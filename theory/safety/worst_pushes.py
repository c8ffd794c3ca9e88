"""The disturbance and noise that take a signal highest at one step, under given losses."""

from collections.abc import Iterator
from itertools import islice
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..margins.patterns import Pattern
from ..margins.switched import Mode, SwitchedLoop
from .problem import Problem, Signals

WORK_FOR_A_STEP: Final = 1e-5  # of ``worst_pushes``


class Crossing(NamedTuple):
    """An attack and its worst pushes, with what they do to one signal on the linear loop."""

    pattern: Pattern  # it is played once
    step: int
    value: float  # of the signal at that step
    pushes: Matrix  # (w, v) for each step up to that one


def worst_pushes(problem: Problem, signal: Signals, pattern: Pattern, step: int) -> Crossing:
    """Return the exact worst case. The row λ that reads the signal goes backwards in time."""
    modes = list(islice(_modes_under(problem.loop, pattern), step + 1))
    setpoints = problem.setpoints_at(np.arange(step + 1))
    effects = np.zeros((step + 1, len(problem.push_bounds)))
    effects[step] = signal.of_pushes(modes[step], problem.loop.states)[0]
    value = signal.of_setpoint(modes[step])[0] @ setpoints[step]
    row = signal.of_state(modes[step])[0]
    for earlier in reversed(range(step)):
        effects[earlier] = row @ problem.pushes_in(modes[earlier])
        value += row @ modes[earlier].F_r @ setpoints[earlier]
        row = row @ modes[earlier].F
    value += row @ problem.loop.G @ problem.x0
    pushes = _signs_of(effects) * problem.push_bounds
    return Crossing(pattern, step, float(value + (effects * pushes).sum()), pushes)


def _signs_of(effects: Matrix) -> Matrix:
    """Return the sign of each effect. One that is next to 0 keeps the sign before it.

    That keeps the schedule of the pushes short.
    """
    matters = np.abs(effects) > 1e-9 * np.abs(effects).max(axis=0)
    steps = np.arange(len(effects))[:, None]
    last_that_matters = np.maximum.accumulate(np.where(matters, steps, 0), axis=0)
    signs_that_matter = np.where(matters, np.sign(effects), 0.0)
    signs: Matrix = np.take_along_axis(signs_that_matter, last_that_matters, axis=0)
    return signs


def _modes_under(loop: SwitchedLoop, pattern: Pattern) -> Iterator[Mode]:
    """Yield the mode of each step, for ever: the pattern once, and then no loss."""
    quiet = loop.modes_of_gap(0)
    has_plan = pattern.start > 0
    for _ in range(pattern.start):
        yield from quiet
    for burst, deliveries, repeat in pattern.entries:
        for _ in range(repeat):
            modes = loop.modes_of_burst(burst)
            if not has_plan:  # no input has reached the actuator yet
                modes = [loop.fallback] * len(modes)
            yield from modes
            yield from quiet * deliveries
            has_plan = True
    while True:
        yield from quiet
