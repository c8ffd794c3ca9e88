"""A scheme whose rules are a kernel, so that the nodes and a compiled sweep run the same code."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Final, cast

import numpy as np

from ..base.arrays import Matrix, Vector
from ..base.kernels import compiled_mark
from .linear.model import Model
from .scheme import Design, RunningScheme, State

# Loading machine code takes a process about a second, and making it up to a minute.
_STEPS_WORTH_LOADING: Final = 4000
_STEPS_WORTH_COMPILING: Final = 100_000
_SECONDS_WORTH_COMPILING: Final = 60.0
# In real time, interpreted kernels may miss deadlines that are closer together than this.
HURRIED_SECONDS: Final = 0.02

# These are what Numba compiles: it cannot start from a method.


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


def _plan(rules: Any, state: Any, steps: int) -> Any:
    return rules.plan(state, steps)


def _zoom_out(rules: Any, state: Any) -> Any:
    return rules.zoom_out(state)


class KernelScheme(RunningScheme[State]):
    """``rules`` has the methods of a scheme, but takes and gives arrays."""

    def __init__(self, model: Model, design: Design, rules: Any, first: State) -> None:
        super().__init__(model, design)
        self.rules, self._first = rules, first
        self._bind(rules, lambda function, *_: function)

    @property
    def _mark(self) -> Path:
        return compiled_mark(type(self.rules).__name__)

    def was_compiled(self) -> bool:
        """Whether the machine code is on the disk. One serves for every plant."""
        return self._mark.exists()

    def gains_from_compiling(self, steps: int, step_seconds: float | None) -> bool:
        """``step_seconds`` is on the wall clock, and None in lockstep."""
        if self.was_compiled():
            return step_seconds is not None or steps >= _STEPS_WORTH_LOADING
        if step_seconds is None:
            return steps >= _STEPS_WORTH_COMPILING
        return step_seconds < HURRIED_SECONDS and steps * step_seconds >= _SECONDS_WORTH_COMPILING

    def compile(self) -> None:
        """From now on, run as machine code. The results stay the same to the last bit."""
        from ..base.compiler import compiled
        from ..base.handles import handle_to

        self._bind(handle_to(self.rules), compiled)
        with suppress(OSError):
            self._mark.touch()

    def _bind(self, rules: Any, make: Callable[..., Callable[..., Any]]) -> None:
        def bound(function: Callable[..., Any], *more: Any) -> Callable[..., Any]:
            return partial(make(function, rules, self._first, *more), rules)

        self._box, self._correct = bound(_box), bound(_correct, np.zeros(self.model.outputs))
        self._wait, self._inputs = bound(_wait), bound(_inputs, True)
        self._hold, self._coast, self._zoom_out = bound(_hold), bound(_coast), bound(_zoom_out)
        self._coast_with, self._plan = bound(_coast_with, np.zeros(1)), bound(_plan, 1)

    def start(self) -> State:
        return self._first

    def box(self, state: State) -> tuple[Vector, Vector]:
        centre, half_widths = self._box(state)
        return centre.tolist(), half_widths.tolist()

    def correct(self, state: State, q: Vector) -> State:
        return cast(State, self._correct(state, np.array(q, dtype=float)))

    def wait(self, state: State) -> int:
        return int(self._wait(state))

    def inputs(self, state: State, measured: bool) -> Vector:
        return cast(Vector, self._inputs(state, measured).tolist())

    def hold(self, state: State) -> State:
        return cast(State, self._hold(state))

    def coast(self, state: State) -> State:
        return cast(State, self._coast(state))

    def coast_with(self, state: State, u: Vector) -> State:
        return cast(State, self._coast_with(state, np.array(u, dtype=float)))

    def plan(self, state: State, steps: int) -> Vector:
        return cast(Vector, self._plan(state, steps).ravel().tolist())

    def zoom_out(self, state: State) -> State:
        return cast(State, self._zoom_out(state))
