"""A scheme whose rules are a kernel, so that the nodes and a compiled sweep run the same code."""

import inspect
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Final

import numpy as np

from ...base.kernels import compiled_marker
from ..scheme import RunningScheme, State
from .keys import SchemeKeys

# Loading machine code takes a process about a second, and making it up to a minute.
_STEPS_WORTH_LOADING: Final = 4000
_STEPS_WORTH_COMPILING: Final = 100_000
_SECONDS_WORTH_COMPILING: Final = 60.0
# In real time, interpreted kernels may miss deadlines that are closer together than this.
HURRIED_SECONDS: Final = 0.02

_VECTOR: Final = np.zeros(1)


class _FromRules:
    """Stands for the rules' method of its name. ``examples`` are of its later arguments."""

    def __init__(self, *examples: Any) -> None:
        self.examples = examples

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, scheme: "KernelScheme[Any] | None", owner: type) -> Any:
        if scheme is None:
            return self
        inherited = partial(getattr(RunningScheme, self.name), scheme)  # of an optional method
        self.bind(scheme, getattr(scheme.rules, self.name, inherited))
        return vars(scheme)[self.name]

    def bind(self, scheme: "KernelScheme[Any]", method: Callable[..., Any]) -> None:
        def with_array(state: Any, vector: Any) -> Any:
            return method(state, np.array(vector, dtype=float))

        converts = scheme.uses_arrays and any(example is _VECTOR for example in self.examples)
        vars(scheme)[self.name] = with_array if converts else method


class KernelScheme(RunningScheme[State]):
    """A subclass has ``start`` and ``make_rules``. Every other method is that of its rules."""

    keys: ClassVar[type[SchemeKeys]]
    # False if, interpreted, its vectors are lists. A node then never compiles it: its step is so
    # little work that a call into machine code costs as much.
    uses_arrays = True

    box = _FromRules()
    correct = _FromRules(_VECTOR)
    wait = _FromRules()
    triggers = _FromRules(_VECTOR)
    inputs = _FromRules(True)
    hold = _FromRules()
    coast = _FromRules()
    coast_with = _FromRules(_VECTOR)
    plan = _FromRules(1)
    zoom_out = _FromRules()

    @abstractmethod
    def make_rules(self) -> Any:
        """Return the kernel that has the scheme's methods."""

    @cached_property
    def rules(self) -> Any:
        """Made only when it is needed, as a design's search does without."""
        return self.make_rules()

    @property
    def kernel_name(self) -> str:
        return type(self.rules).__name__

    @property
    def _marker(self) -> Path:
        return compiled_marker(self.kernel_name)

    def was_compiled(self) -> bool:
        """Whether the machine code is on the disk. One serves for every plant."""
        return self._marker.exists()

    def gains_from_compiling(self, steps: int, step_seconds: float | None) -> bool:
        """``step_seconds`` is on the wall clock, and None in lockstep."""
        if not self.uses_arrays:
            return False
        if self.was_compiled():
            return step_seconds is not None or steps >= _STEPS_WORTH_LOADING
        if step_seconds is None:
            return steps >= _STEPS_WORTH_COMPILING
        return step_seconds < HURRIED_SECONDS and steps * step_seconds >= _SECONDS_WORTH_COMPILING

    def compile(self) -> None:
        """From now on, run as machine code. The results stay the same to the last bit."""
        from ...base.compiler import compiled
        from ...base.handles import handle_to

        handle = handle_to(self.rules)
        for name, method in inspect.getmembers(type(self)):
            if isinstance(method, _FromRules) and defines(self, name):
                function = getattr(type(self.rules), name)
                machine_code = compiled(function, handle, self.start(), *method.examples)
                method.bind(self, partial(machine_code, handle))
        with suppress(OSError):
            self._marker.touch()


def defines(scheme: RunningScheme[Any], method: str) -> bool:
    """Whether the scheme has its own version of an optional method."""
    if isinstance(scheme, KernelScheme):
        return hasattr(scheme.rules, method)
    return getattr(type(scheme), method) is not getattr(RunningScheme, method)
