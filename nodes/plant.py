"""The plant node, with its sensor and encoder: what all its kinds share."""

import math
from abc import abstractmethod
from contextlib import suppress
from typing import Any

from ..base.arrays import Vector, as_floats
from ..base.errors import RunError
from ..protocol.messages import (
    JAMMER,
    PLANT,
    Index,
    Stop,
)
from ..protocol.tags import TAG_BYTES, tagged
from ..theory.linear.arithmetic import peak
from ..theory.scheme import CoderState, RunningScheme
from .coder import Taken
from .journal import (
    ARRIVED,
    BATCH_STEPS,
    DELIVERED,
    SAMPLED,
    UNMEASURED,
    Batch,
    Outcome,
    Sink,
)
from .limits import divergence, limits_for
from .linear_plant import LinearPlant
from .node import RECENT_STEPS, LiveStatus, Node, Send, Sends, Timing
from .physics import Plant, PlantSetup
from .user_plant import UserPlant


class PlantNode(Node):
    role = PLANT

    def __init__(
        self,
        timing: Timing,
        scheme: RunningScheme[Any],
        setup: PlantSetup,
        sink: Sink,
        tag_key: bytes | None = None,
    ) -> None:
        super().__init__(timing, tag_key)
        model = scheme.model
        self.scheme = scheme
        self.step = 0
        self.plant: Plant
        self._switched_on = False
        self.setup, self._sink, self.batch = setup, sink, Batch()
        self.n_inputs = model.inputs
        self.limits = limits_for(scheme, setup)
        self._unknown = (math.nan,) * model.states
        self.began = self.now = 0.0
        self._size = math.nan
        self._lost, self._last_loss = 0, -math.inf
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Set up the encoder, and the node's own state."""

    @abstractmethod
    def coder_state(self) -> CoderState:
        """At this step, as far as the plant knows."""

    def start(self, now: float) -> Sends:
        """Only now is the plant switched on, so that hardware never waits for a peer."""
        model, setup = self.scheme.model, self.setup
        self.plant = (
            UserPlant(model, setup, setup.model) if setup.model else LinearPlant(model, setup)
        )
        self._switched_on = True
        self.began = self.now = now
        return ()

    def finish(self, ending: Stop) -> Sends:
        x, strayed, unseen = None, 0, 0
        if self._switched_on:
            with suppress(RunError):
                x = self.plant.state()
            try:
                self.plant.stop()
            except RunError as error:
                ending = Stop("failed", "; ".join(filter(None, [ending.reason, str(error)])))
            if isinstance(self.plant, UserPlant):
                strayed, unseen = self.plant.strayed, self.plant.unseen
        try:
            self.flush()
        except RunError as error:
            ending = ending if ending.status == "failed" else Stop("failed", str(error))
        self.ending = Stop(ending.status, ending.reason, self.step)
        seconds = max(0.0, self.now - self.began)
        self._sink(Outcome(ending.status, ending.reason, seconds, list(x or ()), strayed, unseen))
        return ()

    def flush(self) -> None:
        if self.batch.flags:
            full, self.batch = self.batch, Batch()
            self._sink(full)

    def status(self) -> LiveStatus:
        return LiveStatus(
            step=self.step,
            steps=self.timing.steps,
            norm=float(self._size),
            bound=float(self.coder_state().bound) if self.scheme.has_bound else None,
            lost=self._lost,
            losing=self.step - self._last_loss <= RECENT_STEPS,
        )

    def sealed(self, index: Index) -> Send:
        """The frame as it leaves, with its tag."""
        if self.tag_key is None:
            return JAMMER, index
        self.batch.extra_bits += 8 * TAG_BYTES
        return JAMMER, tagged(index, self.tag_key)

    def apply_step(self, u: Vector) -> None:
        """All of a step's input periods at once, as in lockstep."""
        if len(u) == self.n_inputs:
            self.plant.apply(u)
            return
        for first in range(0, len(u), self.n_inputs):
            self.plant.apply(u[first : first + self.n_inputs])

    def past_limit(self, x: Vector | None) -> bool:
        return x is not None and self.limits.state_is_past(x)

    def diverged(self, x: Vector | None) -> Stop | None:
        self._size = peak(x) if x else math.nan
        bound = self.coder_state().bound if self.scheme.has_bound else math.nan
        return divergence(self.limits, x, bound, self.step)

    def log(
        self, x: Vector | None, y: Vector, u: Vector, index: int | None, step: Taken, flags: int
    ) -> None:
        batch, delivered = self.batch, step.delivered
        state = step.acting if self.scheme.records_corrected else step.before
        bound = state.bound if self.scheme.has_bound else math.nan
        batch.add_numbers(x or self._unknown, as_floats(state.estimate), y, u, bound)
        if index is not None:
            batch.indices.append(index)
            flags |= SAMPLED | DELIVERED if delivered else SAMPLED
            if not flags & ARRIVED:
                self._lost, self._last_loss = self._lost + 1, self.step
        batch.flags.append(flags if step.measured else flags | UNMEASURED)
        self.flush_if_full()

    def flush_if_full(self) -> None:
        if len(self.batch.flags) >= BATCH_STEPS:
            self.flush()
