"""The controller's copy of the coder. Its verdict on a sample is the only truth."""

from typing import Any

from ..protocol.messages import Inputs
from ..theory.schemes.base import CoderState, Scheme
from .coder import Coder


class Decoder(Coder):
    """Works out the inputs of each step that it takes."""

    def __init__(self, scheme: Scheme[Any]) -> None:
        super().__init__(scheme)
        self._first = 0
        self._values: list[float] = []

    def inputs(self) -> Inputs:
        """The frame for the steps just taken: all those of the last sample, or a run of losses."""
        overflowed = self.corrected is None and self.step == self.sample + 1
        # Zero inputs cannot tell an overflow from a loss, so even without ACKs it is named.
        if self.scheme.acks or overflowed:
            frame = Inputs(self._first, self._values, self.sample, self.held)
        else:
            frame = Inputs(self._first, self._values, None, None)
        if self.holding:
            self._values = self._values.copy()
        else:
            self._first, self._values = self.step, []
        return frame

    def coast(self, until: int) -> None:
        if until > self.step:
            self._first, self._values = self.step, []
        super().coast(until)

    def _took(self, before: CoderState, measured: CoderState | None, delivered: bool) -> None:
        if delivered:
            self._first, self._values = self.sample, []
        if measured is None:
            self._values.extend(self.scheme.inputs(before, False))
        else:
            self._values.extend(self.scheme.inputs(measured, True))
