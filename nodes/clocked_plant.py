"""A plant node that keeps a clock. Its subclasses say how a step gets its input."""

from abc import abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import ClassVar

from ..base.arrays import Vector
from ..protocol.messages import Stop
from .coder import Taken
from .node import NEVER, Sends
from .plant import PlantNode

# A step that begins late still gives the links this share of its time, and so catches up slowly.
_LEAST_WAIT = 0.9


@dataclass(slots=True)
class LivedStep:
    """A step as the plant lived it."""

    x: Vector | None
    y: Vector
    began: float
    lateness: float
    index: int | None = None
    u: Vector = ()
    flags: int = 0
    round_trip: float | None = None


class ClockedPlant(PlantNode):
    """Input period k of step s is due at start + (s·η + k)·period, so the clock cannot drift."""

    patience: ClassVar[float] = 1.0  # the input periods for which a step waits for its input

    def prepare(self) -> None:
        self.current: LivedStep | None = None
        self.applied = 0  # input periods of the current step
        self.unlogged: deque[LivedStep] = deque()

    @abstractmethod
    def has_input(self, step: LivedStep) -> bool:
        """Whether the step that is beginning need not wait."""

    @abstractmethod
    def ask(self, step: LivedStep) -> Sends:
        """Ask for this step's input."""

    @abstractmethod
    def take_input(self) -> tuple[Vector, int]:
        """The current step's input, be it here or not, and the flags that say which."""

    @abstractmethod
    def settled(self) -> deque[Taken]:
        """The steps whose fate is known, oldest first. Logging removes them."""

    def start(self, now: float) -> Sends:
        super().start(now)
        self.began = NEVER  # the clock starts once the plant has been switched on
        self.deadline = now
        return ()

    def wake(self, now: float) -> Sends:
        self.began, self.now = min(self.began, now), now
        if self.current:
            self.apply_period(self.current)
            return ()
        x = self.plant.state()
        self.ending = self.diverged(x)
        if self.ending is None and self.step == self.timing.steps:
            self._await_last_verdicts(now)
        elif self.ending is None:
            return self._begin(LivedStep(x, self.plant.measure(), now, now - self._due()))
        return ()

    def apply_period(self, step: LivedStep) -> None:
        """Apply the next input period's u."""
        if not self.applied:
            u, flags = self.take_input()
            step.u, saturated = self.limits.limited(u)
            step.flags |= flags | saturated
        first = self.applied * self.n_inputs
        self.plant.apply(list(step.u[first : first + self.n_inputs]))
        self.applied += 1
        if self.applied == self.timing.periods:
            self.unlogged.append(step)
            self.current, self.applied = None, 0
            self.step += 1
        self.deadline = self._due()
        self.log_settled()

    def log_settled(self) -> None:
        settled = self.settled()
        while self.unlogged and settled:
            step = self.unlogged.popleft()
            self.batch.timing.append((step.lateness, step.round_trip))
            self.log(step.x, step.y, step.u, step.index, settled.popleft(), step.flags)

    def _due(self) -> float:
        timing = self.timing
        return self.began + (self.step * timing.periods + self.applied) * timing.period

    def _begin(self, step: LivedStep) -> Sends:
        self.current = step
        if self.has_input(step):
            self.apply_period(step)
            return ()
        wait = self.patience * self.timing.period
        self.deadline = max(self._due() + wait, step.began + _LEAST_WAIT * wait)
        return self.ask(step)

    def _await_last_verdicts(self, now: float) -> None:
        if self.unlogged and now < self._due() + self.timing.network.timeout:
            self.deadline = now + self.timing.period
        else:
            self.ending = Stop("completed")
