"""A scheme whose rules are a kernel, so that the nodes and a compiled sweep run the same code."""

import inspect
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar, Final

import numpy as np

from ...base.kernels import machine_code_pays, note_compiled
from ...base.signals import signals_kept_from_numba
from ..scheme import RunningScheme, State
from .keys import SchemeKeys

# About how long a step takes interpreted, if its vectors are lists and if they are arrays.
_SECONDS_WITH_LISTS, _SECONDS_WITH_ARRAYS = 25e-6, 150e-6
# In real time, interpreted kernels may miss deadlines that are closer together than this.
_HURRIED_SECONDS: Final = 0.02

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
        """That of its machine code, which serves for every plant."""
        return type(self.rules).__name__

    def seconds_for(self, steps: int) -> float:
        """About how long these steps take interpreted."""
        return steps * (_SECONDS_WITH_ARRAYS if self.uses_arrays else _SECONDS_WITH_LISTS)

    def gains_from_compiling(self, steps: int, step_seconds: float | None, adds_up: bool) -> bool:
        """For a node. ``step_seconds`` is on the wall clock, and None in lockstep."""
        if step_seconds is None:
            at_stake = self.seconds_for(steps)
        else:  # missed deadlines would spoil the whole run
            at_stake = steps * step_seconds if step_seconds < _HURRIED_SECONDS else 0.0
        return self.uses_arrays and machine_code_pays(self.kernel_name, at_stake, adds_up)

    def compile(self) -> None:
        """From now on, run as machine code. The results stay the same to the last bit."""
        with signals_kept_from_numba():  # half imported, it would stay unusable
            from ...base.compiler import compiled
            from ...base.handles import handle_to

        handle = handle_to(self.rules)
        for name, method in inspect.getmembers(type(self)):
            if isinstance(method, _FromRules) and defines(self, name):
                function = getattr(type(self.rules), name)
                machine_code = compiled(function, handle, self.start(), *method.examples)
                method.bind(self, partial(machine_code, handle))
        note_compiled(self.kernel_name)


def defines(scheme: RunningScheme[Any], method: str) -> bool:
    """Whether the scheme has its own version of an optional method."""
    if isinstance(scheme, KernelScheme):
        return hasattr(scheme.rules, method)
    return getattr(type(scheme), method) is not getattr(RunningScheme, method)
