"""The plant's copy of the coder: it encodes samples, and follows the decoder's verdicts."""

from collections import deque
from typing import Any, TypeAlias

from ..protocol import quantizer
from ..protocol.errors import ProtocolError
from ..protocol.messages import Index, Inputs
from ..theory.arithmetic import Vector
from ..theory.schemes.base import CoderState, Scheme
from .coder import Coder

Settled: TypeAlias = tuple[CoderState, bool, bool]
"""The state before a step, whether the step was measured, and whether it had a delivery."""


class Encoder(Coder):
    """Its own state moves only on the decoder's word, so it can lag but never disagree."""

    def __init__(self, scheme: Scheme[Any]) -> None:
        super().__init__(scheme)
        self.width = scheme.periods * scheme.model.inputs  # the numbers in one step's inputs
        self.settled: deque[Settled] = deque()
        self._unanswered: dict[int, Index] = {}
        self._guess = self.copy()

    def guess(self, step: int) -> Coder:
        """The coder at ``step``, if no step that awaits its verdict was measured."""
        if step <= self.step:
            return self
        guess = self._guess
        if (guess.sample, guess.held) != (self.sample, self.held) or guess.step < self.step:
            guess = self._guess = self.copy()
        guess.coast(step)
        return guess

    def encode(self, step: int, y: Vector) -> tuple[Index, int]:
        """The frame for the sample y, and the index in it."""
        coder, scheme = self.guess(step), self.scheme
        value = quantizer.encode(y, scheme.box(coder.state), scheme.levels)
        index = Index(step, coder.sample, coder.held, quantizer.index_to_bytes(value))
        self._unanswered[step] = index
        return index, value

    def acknowledge(self, sample: int) -> None:
        """The decoder accepted the sample of this step. Old news changes nothing."""
        if sample <= self.sample:
            return
        if sample not in self._unanswered:
            raise ProtocolError(f"the decoder claims a sample of step {sample} that awaits no ACK")
        self.take(self._unanswered.pop(sample))

    def read(self, inputs: Inputs) -> int:
        """Follow the verdict that comes with these inputs. Returns the step at which they end."""
        steps, extra = divmod(len(inputs.values), self.width)
        if extra or not steps or (total := sum(inputs.values)) - total != 0:
            raise ProtocolError(
                f"the controller's inputs for step {inputs.step} are not a multiple of "
                f"{self.width} finite numbers"
            )
        end = inputs.step + steps
        if end > self.step:
            sample, held = inputs.sample, inputs.held
            if sample is None or held is None:
                sample, held = self._infer(inputs, steps)
            self.acknowledge(sample)
            self.follow(sample, held, end)
        while self._unanswered and (oldest := next(iter(self._unanswered))) < self.step:
            del self._unanswered[oldest]
        return end

    def _infer(self, inputs: Inputs, steps: int) -> tuple[int, int]:
        """Without ACKs: inputs are all zero exactly when they rest on no sample."""
        if self.scheme.acks or inputs.step > self.step:
            raise ProtocolError(f"no verdict came for the steps up to {inputs.step}")
        return (inputs.step, steps) if any(inputs.values) else (self.sample, self.held)

    def _took(self, before: CoderState, measured: CoderState | None, delivered: bool) -> None:
        self.settled.append((before, measured is not None, delivered))
