"""The methods that the rules of a built-in scheme have.

The rules are a kernel, so they cannot inherit from these protocols; mypy checks that they fit.
Each method means what the one of its name means in ``RunningScheme``.
"""

from typing import Protocol, TypeVar

from ...base.arrays import Matrix, Vector
from ..scheme import Estimate, State

Values = TypeVar("Values", Vector, Matrix)
"""The type of the rules' vectors while they are interpreted: lists, or arrays."""


class Rules(Protocol[State, Values]):
    """What every scheme's rules have."""

    def box(self, state: State) -> tuple[Values, Values]: ...

    def correct(self, state: State, q: Values) -> State: ...

    def wait(self, state: State) -> int: ...

    def inputs(self, state: State, measured: bool) -> Values: ...

    def hold(self, state: State) -> State: ...

    def coast(self, state: State) -> State: ...

    def coast_with(self, state: State, u: Values) -> State: ...

    def zoom_out(self, state: State) -> State: ...


class TriggeringRules(Rules[State, Values], Protocol):
    """Those of an event-triggered scheme."""

    def triggers(self, state: State, y: Values) -> bool: ...


class PlanningRules(Rules[State, Values], Protocol):
    """Those that can list the inputs of many steps faster than by taking each step."""

    def plan(self, state: State, steps: int) -> Values: ...


class DeadlineRules(Rules[State, Values], Protocol):
    """Those that can run under a deadline, where the input applied now was worked out earlier."""

    def hold_with(self, state: State, u: Values) -> State:
        """As ``hold``, for a step at which the actuator applies ``u``."""

    def estimate_after(self, estimate: Estimate, u: Values) -> Estimate:
        """Return the estimate one step on, under ``u``. A scheme that does not predict keeps it."""

    def input_ahead(self, state: State, estimate: Estimate, steps: int, measured: bool) -> Values:
        """Return the input to apply this many steps on. ``estimate`` is predicted up to then."""

    def with_wider_box(self, state: State) -> State:
        """Return the state with the wider box that an overflow calls for. No time passes."""


class TriggeringDeadlineRules(
    DeadlineRules[State, Values], TriggeringRules[State, Values], Protocol
):
    """Those of an event-triggered scheme that can run under a deadline."""
