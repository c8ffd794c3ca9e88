"""The plant's copy of the coder: it encodes samples, and follows the decoder's verdicts."""

import math
from itertools import takewhile
from typing import Any

from msgspec import structs

from ..base.arrays import Vector
from ..protocol import quantizer
from ..protocol.errors import ProtocolError
from ..protocol.messages import Index, Inputs
from ..theory.scheme import RunningScheme
from .coder import Coder
from .node import Fallback


class Encoder(Coder):
    """Its own state moves only on the decoder's word, so it can lag but never disagree."""

    def __init__(self, scheme: RunningScheme[Any]) -> None:
        super().__init__(scheme, keep_steps=True)
        self.width = scheme.periods * scheme.model.inputs  # the numbers in one step's inputs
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
        value = quantizer.encode(y, coder.box(), scheme.levels)
        index = Index(step, coder.sample, coder.held, quantizer.index_to_bytes(value))
        self._unanswered[step] = index
        return index, value

    def acknowledge(self, sample: int, value: bytes | None) -> None:
        """The decoder took ``value`` at this step, whatever was sent. Old news changes nothing."""
        if sample <= self.sample:
            return
        if sample not in self._unanswered:
            raise ProtocolError(f"the decoder claims a sample of step {sample} that awaits no ACK")
        sent = self._unanswered.pop(sample)
        self.take(sent if value is None else structs.replace(sent, value=value))

    def read(self, inputs: Inputs) -> int:
        """Follow the verdict that comes with these inputs. Returns the step at which they end."""
        steps = steps_in(inputs, self.width)
        end = inputs.step + steps
        if end > self.step:
            sample, held = inputs.sample, inputs.held
            if sample is None or held is None:
                sample, held = self._infer(inputs, steps)
            self.acknowledge(sample, inputs.value)
            self.follow(sample, held, end)
        for decided in list(takewhile(lambda step: step < self.step, self._unanswered)):
            del self._unanswered[decided]
        return end

    def _infer(self, inputs: Inputs, steps: int) -> tuple[int, int]:
        """Without ACKs: inputs are all zero exactly when they rest on no sample."""
        if self.scheme.acks or inputs.step > self.step:
            raise ProtocolError(f"no verdict came for the steps up to {inputs.step}")
        return (inputs.step, steps) if any(inputs.values) else (self.sample, self.held)


def steps_in(inputs: Inputs, width: int) -> int:
    """The steps that a frame has inputs for, at ``width`` numbers each."""
    steps, extra = divmod(len(inputs.values), width)
    if extra or not steps or not all(map(math.isfinite, inputs.values)):
        raise ProtocolError(
            f"the controller's inputs for step {inputs.step} are not a multiple of "
            f"{width} finite numbers"
        )
    return steps


def fallback_input(fallback: Fallback, last: Vector, periods: int) -> list[float]:
    """A step's inputs when none came. ``last`` is the input of the period before."""
    return [value if fallback == "hold" else 0.0 for value in last] * periods
