"""One copy of the coder's state. The plant, the controller and the trigger each keep one.

How it works. The scheme's state depends on nothing but the samples that the decoder accepted, and
on the steps for which each was in force. So three numbers, a *history*, name a state:

    sample   the step of the last accepted sample
    held     for how many steps that sample was in force
    step     the next step to take; those from sample + held on went unmeasured

A copy moves forward by three transitions, and never back:

    from        by                     to
    any         accept(a cell)         holding, with sample = this step and held = 1
    any         accept(an overflow)    coasting, with a wider box
    holding     hold(until)            holding, for at most τ_max steps in all
    any         coast(until)           coasting

Two copies that took the same indices and have the same history hold the same bits. A message names
a history, and ``follow`` takes a copy there or refuses, so copies can lag but cannot disagree.
"""

import copy
from collections import deque
from typing import Any, Self

from msgspec import Struct

from ..protocol import quantizer
from ..protocol.errors import ProtocolError
from ..protocol.messages import NO_SAMPLE, Index
from ..theory.kernel_scheme import Stretch, if_compiled
from ..theory.scheme import CoderState, RunningScheme


class Taken(Struct, gc=False):
    """A step that a copy took."""

    before: CoderState  # the state before the step's sample, if it had one
    acting: CoderState  # the state that sets the step's inputs
    measured: bool  # whether a sample was in force
    delivered: bool  # whether an index arrived at this very step


class Coder:
    """With ``keep_steps``, each step goes into ``taken``, for the owner to use and remove.

    The exception is ``hold_at_once``, which hands its steps back.
    """

    def __init__(self, scheme: RunningScheme[Any], keep_steps: bool = False) -> None:
        self.scheme = scheme
        self._compiled = if_compiled(scheme)
        self.state: CoderState = scheme.start()
        self.sample: int = NO_SAMPLE
        self.value: bytes | None = None  # that sample's index
        self.held = 0
        self.step = 0
        self.corrected: CoderState | None = None  # just after the last sample, unless it overflowed
        self.taken: deque[Taken] = deque(maxlen=None if keep_steps else 0)
        self._boxed: tuple[CoderState, quantizer.Box] | None = None

    def copy(self) -> Self:
        """A scratch copy, to try out a history that is not confirmed yet."""
        other = copy.copy(self)
        other.taken = deque(maxlen=0)
        return other

    @property
    def holding(self) -> bool:
        """Whether the last sample has been in force at every step since it came."""
        return self.corrected is not None and self.step == self.sample + self.held

    def box(self) -> quantizer.Box:
        """The quantizer's box for a sample at this step."""
        if self._boxed is None or self._boxed[0] is not self.state:
            self._boxed = self.state, self.scheme.box(self.state)
        return self._boxed[1]

    def get_ready(self) -> None:
        """Work out the next box in an idle moment. A user's scheme is asked only when need be."""
        if self._compiled:
            self.box()

    def accept(self, index: Index) -> None:
        """Take this step with the sample that ``index`` carries."""
        scheme, before = self.scheme, self.state
        value = quantizer.index_from_bytes(index.value)
        if value == quantizer.OVERFLOW:
            self.corrected, self.state = None, scheme.zoom_out(before)
            self.taken.append(Taken(before, before, measured=False, delivered=True))
        else:
            q = quantizer.decode(value, self.box(), scheme.levels)
            self.corrected = scheme.correct(before, q)
            self.state = scheme.hold(self.corrected)
            self.taken.append(Taken(before, self.corrected, measured=True, delivered=True))
        self.sample, self.held, self.value = self.step, 1, index.value
        self.step += 1

    def hold(self, until: int) -> None:
        """Keep the last sample in force for each step before ``until``."""
        if until <= self.step:
            return
        self._require_lasting(until)
        state = self.state
        for _ in range(self.step, until):
            self.taken.append(Taken(state, state, measured=True, delivered=False))
            state = self.scheme.hold(state)
        self.state, self.held, self.step = state, until - self.sample, until

    def hold_at_once(self, until: int) -> Stretch | None:
        """As ``hold``. A compiled scheme does it in one call, and returns the steps instead."""
        if until <= self.step or not self._compiled:
            self.hold(until)
            return None
        self._require_lasting(until)
        self.state, stretch = self._compiled.hold_for(self.state, until - self.step)
        self.held, self.step = until - self.sample, until
        return stretch

    def coast(self, until: int) -> None:
        """Take each step before ``until`` unmeasured."""
        while self.step < until:
            self.taken.append(Taken(self.state, self.state, measured=False, delivered=False))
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

    def _require_lasting(self, until: int) -> None:
        if not self.holding or until - self.sample > self.scheme.tau_max:
            raise ProtocolError(f"the sample of step {self.sample} cannot last until step {until}")
