"""Turns the plant's steps into the journal's batches."""

import math
from typing import Any

from msgspec import Struct

from ..base.arrays import Vector, as_floats
from ..theory.linear.arithmetic import peak
from ..theory.scheme import RunningScheme
from . import journal
from .coder import CoderStep
from .journal import Batch, Outcome, Sink


class PlantStep(Struct, gc=False):
    """What the plant knows of a step. It is filled in as the step goes on."""

    number: int
    x: Vector
    y: Vector
    began: float
    lateness: float | None  # None in lockstep
    index: int | None = None  # if it has a sample,
    round_trip: float | None = None  # and the seconds until that counted
    flags: int = 0  # the journal's
    coder_step: CoderStep | None = None  # once the coder has taken it
    u: Vector = ()
    periods_applied: int = 0
    states_within: Vector = ()  # x at the start of its later input periods


class Recorder:
    """Hands the ``sink`` a batch of steps at a time, and keeps what a live display shows."""

    def __init__(self, scheme: RunningScheme[Any], sink: Sink) -> None:
        self._scheme = scheme
        self._sink = sink
        self._batch = Batch()
        self._last_x: Vector = (math.nan,)
        self.lost = 0  # samples
        self.last_loss = -math.inf  # the step of the latest

    @property
    def norm(self) -> float:
        """‖x‖ at the last step that was logged."""
        return float(peak(self._last_x))

    def add_extra_bits(self, bits: int) -> None:
        """Count bits that an index carried beside its value."""
        self._batch.extra_bits += bits

    def log(self, step: PlantStep, coder_step: CoderStep) -> None:
        batch = self._batch
        flags = step.flags
        state = coder_step.before
        if coder_step.delivered:
            flags |= journal.DELIVERED
            if self._scheme.records_corrected:
                state = coder_step.controlling
        if not coder_step.measured:
            flags |= journal.UNMEASURED
        if coder_step.fallback:
            flags |= journal.FELL_BACK
        if coder_step.diverted:
            flags |= journal.DIVERTED

        x = step.x
        self._last_x = x
        estimate = as_floats(state.estimate)[: len(x)]  # a load may be estimated too
        bound = state.bound if self._scheme.has_bound else math.nan
        batch.numbers += [*x, *estimate, *step.y, *step.u, bound]
        if step.states_within:
            batch.states_within += step.states_within
        if step.lateness is not None:
            batch.timing.append((step.lateness, step.round_trip))
        if step.index is not None:
            batch.indices.append(step.index)
            if not flags & journal.ARRIVED:
                self.lost += 1
                self.last_loss = step.number
        batch.flags.append(flags)  # last, since the flags say how many steps are whole
        if len(batch.flags) >= journal.BATCH_STEPS:
            self.flush()

    def flush(self) -> None:
        batch = self._batch
        if batch.flags:
            self._batch = Batch()
            self._sink(batch)

    def close(self, outcome: Outcome) -> None:
        self._sink(outcome)
