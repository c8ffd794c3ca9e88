"""A copy of the coder that follows the inputs which were really applied."""

from collections import deque
from typing import Any, Self

from ...base.arrays import Vector
from ...protocol.messages import Index
from ...theory.scheme import CoderState, RunningScheme
from ..coder import Coder, Taken
from ..encoder import fallback_input
from ..node import Fallback


class Course(Coder):
    """Beside its own state, it keeps the one that the controller's plan rests on."""

    def __init__(self, scheme: RunningScheme[Any], fallback: Fallback) -> None:
        super().__init__(scheme, keep_steps=True)
        self._fallback = fallback
        self._planned: CoderState | None = None  # None while the plan has been kept to
        self._last_input: Vector = [0.0] * scheme.model.inputs

    def copy(self) -> Self:
        other = super().copy()
        other.taken = deque()
        return other

    def accept(self, index: Index) -> None:
        super().accept(index)
        self._planned = None
        self._note_last_input()

    def hold(self, until: int) -> None:
        if until > self.step:
            super().hold(until)
            self._note_last_input()

    def go_on(self, falls_back: bool) -> tuple[Vector, bool]:
        """Take one step unmeasured. Returns its input, and whether that was not the planned one."""
        scheme, state = self.scheme, self.state
        plan = state if self._planned is None else self._planned
        u = planned = list(scheme.inputs(plan, False))
        if falls_back:
            u = fallback_input(self._fallback, self._last_input, scheme.periods)
        if u == planned and self._planned is None:
            self.state = scheme.coast(state)
        else:
            self.state, self._planned = scheme.coast_with(state, u), scheme.coast(plan)
        self.taken.append(Taken(state, state, measured=False, delivered=False))
        self._last_input = u[-scheme.model.inputs :]
        self.step += 1
        return u, u != planned

    def catch_up(self, index: Index) -> None:
        """Go on to the history that ``index`` names, which must follow from this one."""
        self.hold(index.sample + index.held)
        while self.step < index.step:
            self.go_on(any(start <= self.step < end for start, end in index.fallbacks))

    def _note_last_input(self) -> None:
        last = self.taken[-1]
        self._last_input = self.scheme.inputs(last.acting, last.measured)[
            -self.scheme.model.inputs :
        ]


class Follower:
    """The controller's or the trigger's copy: what the plant has confirmed, and a newer sample."""

    def __init__(self, scheme: RunningScheme[Any], fallback: Fallback) -> None:
        self.confirmed = Course(scheme, fallback)
        self._proposed: Course | None = None

    def take(self, index: Index) -> Course | None:
        """The course with this sample in it; None if the index is old, or fits neither history."""
        proposed = self._proposed
        if proposed and index.step <= proposed.sample:
            return None
        named = proposed if proposed and index.sample == proposed.sample else self.confirmed
        if not named.leads_to(index.sample, index.held, index.step):
            return None
        named.catch_up(index)
        named.taken.clear()
        self.confirmed, self._proposed = named, named.copy()
        self._proposed.accept(index)
        return self._proposed
