"""A scheme whose rules are a kernel, so that the nodes and a compiled sweep run the same code."""

from abc import abstractmethod
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, ClassVar, Final, cast

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.kernels import machine_code_pays, note_compiled, try_compiling
from ...base.signals import signals_kept_from_numba
from ..scheme import RunningScheme, State
from .keys import SchemeKeys
from .rules import PlanningRules, Rules, TriggeringRules

# About how long a step takes interpreted, if its vectors are lists and if they are arrays.
_SECONDS_WITH_LISTS: Final = 25e-6
_SECONDS_WITH_ARRAYS: Final = 150e-6
# In real time, interpreted kernels may miss deadlines that are closer together than this.
_HURRIED_SECONDS: Final = 0.02

# The methods to compile. Numba reads the types of the arguments after the state from these.
_EXAMPLE_ARGUMENTS: Final[dict[str, tuple[object, ...]]] = {
    "box": (),
    "correct": (np.zeros(1),),
    "wait": (),
    "triggers": (np.zeros(1),),
    "inputs": (True,),
    "hold": (),
    "coast": (),
    "coast_with": (np.zeros(1),),
    "plan": (1,),
    "zoom_out": (),
}


class KernelScheme(RunningScheme[State]):
    """A subclass has ``start`` and ``make_rules``. Every other method forwards to its rules."""

    keys: ClassVar[type[SchemeKeys]]

    uses_arrays = True
    """False if its vectors are lists while it is interpreted.

    A node never compiles such a scheme: a call into machine code costs as much as its step.
    """

    @abstractmethod
    def make_rules(self) -> Rules[State, Vector] | Rules[State, Matrix]:
        """Return the kernel that has the scheme's methods."""

    @cached_property
    def rules(self) -> Rules[State, Vector] | Rules[State, Matrix]:
        """Made only when they are needed, as a design's search does without them."""
        return self.make_rules()

    @cached_property
    def _running(self) -> Rules[State, Vector]:
        """The rules themselves, until ``compile`` puts their machine code in this place."""
        return cast("Rules[State, Vector]", self.rules)

    def box(self, state: State) -> tuple[Vector, Vector]:
        return self._running.box(state)

    def correct(self, state: State, q: Vector) -> State:
        return self._running.correct(state, self._for_rules(q))

    def wait(self, state: State) -> int:
        return self._running.wait(state)

    def inputs(self, state: State, measured: bool) -> Vector:
        return self._running.inputs(state, measured)

    def hold(self, state: State) -> State:
        return self._running.hold(state)

    def coast(self, state: State) -> State:
        return self._running.coast(state)

    def coast_with(self, state: State, u: Vector) -> State:
        return self._running.coast_with(state, self._for_rules(u))

    def zoom_out(self, state: State) -> State:
        return self._running.zoom_out(state)

    def triggers(self, state: State, y: Vector) -> bool:
        if not hasattr(self._running, "triggers"):
            return super().triggers(state, y)
        rules = cast("TriggeringRules[State, Vector]", self._running)
        return rules.triggers(state, self._for_rules(y))

    def plan(self, state: State, steps: int) -> Vector:
        if not hasattr(self._running, "plan"):
            return super().plan(state, steps)
        rules = cast("PlanningRules[State, Vector]", self._running)
        return rules.plan(state, steps)

    def _for_rules(self, vector: Vector) -> Vector:
        if self.uses_arrays:
            return cast("Vector", np.array(vector, dtype=float))
        return vector

    @property
    def kernel_name(self) -> str:
        """The name of its machine code, which serves for every plant."""
        return type(self.rules).__name__

    def seconds_for(self, steps: int) -> float:
        """Return about how long these steps take interpreted."""
        return steps * (_SECONDS_WITH_ARRAYS if self.uses_arrays else _SECONDS_WITH_LISTS)

    def gains_from_compiling(self, steps: int, step_seconds: float | None, adds_up: bool) -> bool:
        """Return whether a node should compile it. ``step_seconds`` is None in lockstep."""
        if not self.uses_arrays:
            return False
        if step_seconds is None:
            seconds_at_stake = self.seconds_for(steps)
        elif step_seconds < _HURRIED_SECONDS:
            seconds_at_stake = steps * step_seconds  # missed deadlines would spoil the whole run
        else:
            seconds_at_stake = 0.0
        return machine_code_pays(self.kernel_name, seconds_at_stake, adds_up)

    def compile(self) -> bool:
        """From now on, run as machine code, with the same bits. Return False if that failed."""
        machine_code = try_compiling(self._machine_code)
        if machine_code is None:
            return False
        self._running = machine_code
        note_compiled(self.kernel_name)
        return True

    def _machine_code(self) -> Rules[State, Vector]:
        """Return an object with the rules' methods, each of them compiled."""
        with signals_kept_from_numba():  # half imported, Numba would stay unusable
            from ...base.compiler import compiled
            from ...base.handles import handle_to

        handle = handle_to(self.rules)
        methods = {}
        for name, examples in _EXAMPLE_ARGUMENTS.items():
            if defines(self, name):
                function = getattr(type(self.rules), name)
                methods[name] = partial(compiled(function, handle, self.start(), *examples), handle)
        return cast("Rules[State, Vector]", SimpleNamespace(**methods))


def defines(scheme: RunningScheme[Any], method: str) -> bool:
    """Return whether the scheme has its own version of an optional method."""
    if isinstance(scheme, KernelScheme):
        return hasattr(scheme.rules, method)
    return getattr(type(scheme), method) is not getattr(RunningScheme, method)
