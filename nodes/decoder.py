"""The controller's copy of the coder. Its verdict on a sample is the only truth."""

from typing import Any

from ..protocol.messages import Inputs
from ..theory.scheme import RunningScheme
from .coder import Coder


class Decoder(Coder):
    """Works out the inputs of each step that it takes."""

    def __init__(self, scheme: RunningScheme[Any]) -> None:
        super().__init__(scheme, keep_steps=True)
        self._first = 0
        self._values: list[float] = []

    def inputs_until(self, step: int) -> Inputs:
        """Hold the sample just accepted until ``step``, and return the frame for all its steps."""
        self._first, self._values = self.sample, []
        stretch = self.hold_at_once(step)
        self._work_out_inputs()
        if stretch:
            self._values += stretch.inputs.ravel().tolist()
        return self._frame()

    def inputs(self) -> Inputs:
        """The frame for the steps just taken: all those of the last sample, or a run of losses.

        Call it after each ``coast``, and after an ``accept`` with or without its ``hold``.
        """
        oldest = self.taken[0]
        goes_on_holding = oldest.measured and not oldest.delivered
        if not goes_on_holding:
            self._first, self._values = self.step - len(self.taken), []
        self._work_out_inputs()
        return self._frame()

    def _work_out_inputs(self) -> None:
        for step in self.taken:
            self._values.extend(self.scheme.inputs(step.acting, step.measured))
        self.taken.clear()

    def _frame(self) -> Inputs:
        overflowed = self.corrected is None and self.step == self.sample + 1
        # Zero inputs cannot tell an overflow from a loss, so even without ACKs it is named.
        if self.scheme.acks or overflowed:
            return Inputs(self._first, self._values.copy(), self.sample, self.held, self.value)
        return Inputs(self._first, self._values.copy(), None, None)
