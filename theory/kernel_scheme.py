"""A scheme whose rules are a kernel, so that the nodes and a compiled sweep run the same code."""

from contextlib import suppress
from pathlib import Path
from typing import Any, Final, NamedTuple, cast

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


class Stretch(NamedTuple):
    """Steps in a row with one sample in force. Each array has a row for each."""

    known: Matrix  # x̂, and then its error bound
    inputs: Matrix


class KernelScheme(RunningScheme[State]):
    """``rules`` has the methods of a scheme, but takes and gives arrays."""

    def __init__(self, model: Model, design: Design, rules: Any, first: State) -> None:
        super().__init__(model, design)
        self.rules, self._first = rules, first
        self.running = rules  # or their machine code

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
        from .machine_code import MachineCode

        self.running = MachineCode(self.rules, self._first)
        with suppress(OSError):
            self._mark.touch()

    def start(self) -> State:
        return self._first

    def box(self, state: State) -> tuple[Vector, Vector]:
        centre, half_widths = self.running.box(state)
        return centre.tolist(), half_widths.tolist()

    def correct(self, state: State, q: Vector) -> State:
        return cast(State, self.running.correct(state, np.array(q, dtype=float)))

    def wait(self, state: State) -> int:
        return int(self.running.wait(state))

    def inputs(self, state: State, measured: bool) -> Vector:
        return cast(Vector, self.running.inputs(state, measured).tolist())

    def hold(self, state: State) -> State:
        return cast(State, self.running.hold(state))

    def hold_for(self, state: State, steps: int) -> tuple[State, Stretch]:
        """Many holds in one call, as a call costs more than a step. Only machine code has it."""
        after, known, inputs = self.running.hold_for(state, steps)
        return after, Stretch(known, inputs)

    def coast(self, state: State) -> State:
        return cast(State, self.running.coast(state))

    def coast_with(self, state: State, u: Vector) -> State:
        return cast(State, self.running.coast_with(state, np.array(u, dtype=float)))

    def plan(self, state: State, steps: int) -> Vector:
        return cast(Vector, self.running.plan(state, steps).ravel().tolist())

    def zoom_out(self, state: State) -> State:
        return cast(State, self.running.zoom_out(state))


def if_compiled(scheme: RunningScheme[State]) -> KernelScheme[State] | None:
    """The scheme, if it runs as machine code."""
    is_compiled = isinstance(scheme, KernelScheme) and scheme.running is not scheme.rules
    return cast("KernelScheme[State]", scheme) if is_compiled else None
