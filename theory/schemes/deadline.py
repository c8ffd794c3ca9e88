"""Gives a scheme a deadline: each sample acts exactly d steps after it was taken.

How it works. The input that is worked out at step k is applied at step k + d. So the inputs of the
next d steps are always committed, and every node knows them. They move the scheme's state on. A
scheme with a model also predicts through them, and the others just act late. But for rounding,
the estimate's error does not depend on the inputs, so it is that of the loop with no delay.
"""

from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ...base.kernels import kernel
from ..linear.model import Model
from ..scheme import Design, RunningScheme
from .kernel_scheme import KernelScheme, defines


class DelayedState(NamedTuple):
    estimate: Any  # these two repeat those of
    bound: float
    own: Any  # the scheme's own state
    committed: Matrix  # the inputs of this step and of the next d − 1, a row for each
    ahead: Any  # the estimate, predicted through those


@kernel
class DelayedRules(NamedTuple):
    inner: Any  # also with estimate_after, input_ahead, hold_with and zoomed_out
    deadline: int

    def box(self, state: DelayedState) -> Any:
        return self.inner.box(state.own)

    def correct(self, state: DelayedState, q: Any) -> DelayedState:
        own = self.inner.correct(state.own, q)
        ahead = own.estimate
        for k in range(self.deadline):
            ahead = self.inner.estimate_after(ahead, state.committed[k])
        return DelayedState(own.estimate, own.bound, own, state.committed, ahead)

    def wait(self, state: DelayedState) -> int:
        return max(self.deadline, int(self.inner.wait(state.own)))  # one sample is in flight

    def inputs(self, state: DelayedState, measured: bool) -> Any:
        return self.inner.input_ahead(state.own, state.ahead, self.deadline, measured)

    def hold(self, state: DelayedState) -> DelayedState:
        after = self.inner.hold_with(state.own, state.committed[0])
        return self.committing(state, after, self.inputs(state, True))

    def coast(self, state: DelayedState) -> DelayedState:
        return self.coast_with(state, self.inputs(state, False))

    def coast_with(self, state: DelayedState, u: Any) -> DelayedState:
        return self.committing(state, self.inner.coast_with(state.own, state.committed[0]), u)

    def zoom_out(self, state: DelayedState) -> DelayedState:
        after = self.inner.coast_with(self.inner.zoomed_out(state.own), state.committed[0])
        return self.committing(state, after, self.inputs(state, False))

    def committing(self, state: DelayedState, own: Any, u: Any) -> DelayedState:
        """The state one step on, with u as the last of the committed inputs."""
        committed = np.empty(state.committed.shape)
        for k in range(self.deadline):
            for i in range(len(u)):
                committed[k, i] = state.committed[k + 1, i] if k + 1 < self.deadline else u[i]
        ahead = self.inner.estimate_after(state.ahead, committed[-1])
        return DelayedState(own.estimate, own.bound, own, committed, ahead)


@kernel
class DelayedEventRules(DelayedRules):
    def triggers(self, state: DelayedState, y: Any) -> bool:
        return bool(self.inner.triggers(state.own, y))


class Delayed(KernelScheme[DelayedState]):
    def __init__(
        self, model: Model, design: Design, inner: KernelScheme[Any], deadline: int
    ) -> None:
        super().__init__(model, design)
        self.inner, self._deadline, self.tau_max = inner, deadline, max(inner.tau_max, deadline)
        self.has_bound, self.box_sizes = inner.has_bound, inner.box_sizes
        self.records_corrected, self.uses_arrays = inner.records_corrected, inner.uses_arrays

    @property
    def kernel_name(self) -> str:
        return f"Delayed{self.inner.kernel_name}"

    def make_rules(self) -> DelayedRules:
        kind = DelayedEventRules if defines(self.inner, "triggers") else DelayedRules
        return kind(self.inner.rules, self._deadline)

    def start(self) -> DelayedState:
        own, at_rest = self.inner.start(), np.zeros((self._deadline, self.model.inputs))
        return DelayedState(own.estimate, own.bound, own, at_rest, own.estimate)


def with_deadline(scheme: RunningScheme[Any], design: Design, deadline: int) -> RunningScheme[Any]:
    if not deadline:
        return scheme
    assert isinstance(scheme, KernelScheme)
    return Delayed(scheme.model, design, scheme, deadline)
