"""One copy of the coder's state. The plant, the controller and the trigger each keep one."""

from typing import Any

from ..protocol import quantizer
from ..protocol.errors import ProtocolError
from ..protocol.messages import NO_SAMPLE, Index
from ..theory.schemes.base import CoderState, Scheme


class Coder:
    """Puts a scheme's state through the decoder's history, one step at a time."""

    def __init__(self, scheme: Scheme[Any]) -> None:
        self.scheme = scheme
        self.state: CoderState = scheme.start()
        self.sample: int = NO_SAMPLE
        self.held = 0
        self.step = 0
        self.corrected: CoderState | None = None  # just after the last sample, unless it overflowed

    def copy(self) -> "Coder":
        """A scratch copy, to try out a history that is not confirmed yet."""
        other = Coder.__new__(Coder)
        other.scheme, other.state, other.corrected = self.scheme, self.state, self.corrected
        other.sample, other.held, other.step = self.sample, self.held, self.step
        return other

    @property
    def holding(self) -> bool:
        """Whether the last sample has been in force at every step since it came."""
        return self.corrected is not None and self.step == self.sample + self.held

    def accept(self, index: Index) -> None:
        """Take this step with the sample that ``index`` carries."""
        scheme, before = self.scheme, self.state
        value = quantizer.index_from_bytes(index.value)
        if value == quantizer.OVERFLOW:
            self.corrected, self.state = None, scheme.zoom_out(before)
        else:
            q = quantizer.decode(value, scheme.box(before), scheme.levels)
            self.corrected = scheme.correct(before, q)
            self.state = scheme.hold(self.corrected)
        self.sample, self.held = self.step, 1
        self.step += 1
        self._took(before, self.corrected, True)

    def hold(self, until: int) -> None:
        """Keep the last sample in force for each step before ``until``."""
        if until <= self.step:
            return
        if not self.holding or until - self.sample > self.scheme.tau_max:
            raise ProtocolError(f"the sample of step {self.sample} cannot last until step {until}")
        hold, took, state = self.scheme.hold, self._took, self.state
        for _ in range(self.step, until):
            took(state, state, False)
            state = hold(state)
        self.state, self.held, self.step = state, until - self.sample, until

    def coast(self, until: int) -> None:
        """Take each step before ``until`` unmeasured."""
        while self.step < until:
            self._took(self.state, None, False)
            self.state = self.scheme.coast(self.state)
            self.step += 1

    def leads_to(self, sample: int, held: int, step: int) -> bool:
        """Whether this history can go on to that one with no further sample."""
        if sample != self.sample or step < self.step or sample + held > step:
            return False
        return held == self.held or (self.holding and self.held < held <= self.scheme.tau_max)

    def follow(self, sample: int, held: int, step: int) -> None:
        """Go on to that history."""
        if not self.leads_to(sample, held, step):
            raise ProtocolError(
                f"the history (sample {sample}, held {held}, step {step}) does not follow from "
                f"(sample {self.sample}, held {self.held}, step {self.step})"
            )
        if held > self.held:
            self.hold(sample + held)
        if step > self.step:
            self.coast(step)

    def take(self, index: Index) -> None:
        """Go on to the history that ``index`` was encoded against, and accept it."""
        self.follow(index.sample, index.held, index.step)
        self.accept(index)

    def _took(self, before: CoderState, measured: CoderState | None, delivered: bool) -> None:
        """Told of each step: the state before it and, if it was measured, the one that acted."""
