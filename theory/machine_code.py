"""A scheme's rules as machine code, which a node calls in place of the interpreted ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Matrix
from ..base.compiler import compiled
from ..base.handles import handle_to


class MachineCode:
    """It has the methods of ``rules``. Making it compiles them, unless they are on the disk."""

    def __init__(self, rules: Any, first: Any) -> None:
        handle, vector = handle_to(rules), np.zeros(1)

        def bound(function: Callable[..., Any], *more: Any) -> Callable[..., Any]:
            return partial(compiled(function, handle, first, *more), handle)

        self.box, self.correct = bound(_box), bound(_correct, vector)
        self.wait, self.inputs = bound(_wait), bound(_inputs, True)
        self.hold, self.hold_for = bound(_hold), bound(_hold_for, 1)
        self.coast, self.coast_with = bound(_coast), bound(_coast_with, vector)
        self.triggers, self.zoom_out = bound(_triggers, vector), bound(_zoom_out)
        self.plan = bound(_plan, 1)


def _hold_for(rules: Any, state: Any, steps: int) -> tuple[Any, Matrix, Matrix]:
    """The state after these steps, and for each a row of x̂ with its bound, and one of inputs."""
    known, inputs = np.empty((steps, len(state.estimate) + 1)), np.empty((0, 0))
    for step in range(steps):
        u = rules.inputs(state, True)
        if step == 0:
            inputs = np.empty((steps, len(u)))
        for i in range(len(u)):
            inputs[step, i] = u[i]
        for i in range(len(state.estimate)):
            known[step, i] = state.estimate[i]
        known[step, -1] = state.bound
        state = rules.hold(state)
    return state, known, inputs


# The rest only pass a call on, since Numba cannot start from a method.


def _box(rules: Any, state: Any) -> Any:
    return rules.box(state)


def _correct(rules: Any, state: Any, q: Matrix) -> Any:
    return rules.correct(state, q)


def _wait(rules: Any, state: Any) -> Any:
    return rules.wait(state)


def _inputs(rules: Any, state: Any, measured: bool) -> Any:
    return rules.inputs(state, measured)


def _hold(rules: Any, state: Any) -> Any:
    return rules.hold(state)


def _coast(rules: Any, state: Any) -> Any:
    return rules.coast(state)


def _coast_with(rules: Any, state: Any, u: Matrix) -> Any:
    return rules.coast_with(state, u)


def _triggers(rules: Any, state: Any, y: Matrix) -> Any:
    return rules.triggers(state, y)


def _plan(rules: Any, state: Any, steps: int) -> Any:
    return rules.plan(state, steps)


def _zoom_out(rules: Any, state: Any) -> Any:
    return rules.zoom_out(state)
