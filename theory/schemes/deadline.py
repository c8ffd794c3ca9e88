"""Gives a scheme a deadline: each sample acts exactly d steps after it was taken.

How it works. The input that is worked out at step k is applied at step k + d. So the inputs of the
next d steps are always committed, and every node knows them. They move the scheme's state on. A
scheme with a model also predicts through them, and the others just act late. But for rounding,
the estimate's error does not depend on the inputs, so it is that of the loop with no delay.
"""

from typing import Generic, NamedTuple, cast

import numpy as np

from ...base.arrays import Matrix
from ...base.kernels import kernel
from ..linear.model import Model
from ..scheme import Design, Estimate, RunningScheme, State
from .kernel_scheme import KernelScheme, defines
from .rules import DeadlineRules, TriggeringDeadlineRules


class DelayedState(NamedTuple, Generic[State]):
    estimate: Estimate  # that of ``own``
    bound: float  # that of ``own``
    own: State  # the scheme's own state
    committed: Matrix  # the inputs of this step and of the next d − 1, a row for each
    ahead: Estimate  # the estimate, predicted through the committed inputs


@kernel
class DelayedRules(NamedTuple, Generic[State]):
    inner: DeadlineRules[State, Matrix]
    deadline: int

    def box(self, state: DelayedState[State]) -> tuple[Matrix, Matrix]:
        return self.inner.box(state.own)

    def correct(self, state: DelayedState[State], q: Matrix) -> DelayedState[State]:
        own = self.inner.correct(state.own, q)
        ahead = own.estimate
        for k in range(self.deadline):
            ahead = self.inner.estimate_after(ahead, state.committed[k])
        return DelayedState(own.estimate, own.bound, own, state.committed, ahead)

    def wait(self, state: DelayedState[State]) -> int:
        """Only one sample is in flight at a time."""
        return max(self.deadline, int(self.inner.wait(state.own)))

    def inputs(self, state: DelayedState[State], measured: bool) -> Matrix:
        return self.inner.input_ahead(state.own, state.ahead, self.deadline, measured)

    def hold(self, state: DelayedState[State]) -> DelayedState[State]:
        own = self.inner.hold_with(state.own, state.committed[0])
        return self.committing(state, own, self.inputs(state, True))

    def coast(self, state: DelayedState[State]) -> DelayedState[State]:
        return self.coast_with(state, self.inputs(state, False))

    def coast_with(self, state: DelayedState[State], u: Matrix) -> DelayedState[State]:
        own = self.inner.coast_with(state.own, state.committed[0])
        return self.committing(state, own, u)

    def zoom_out(self, state: DelayedState[State]) -> DelayedState[State]:
        widened = self.inner.with_wider_box(state.own)
        own = self.inner.coast_with(widened, state.committed[0])
        return self.committing(state, own, self.inputs(state, False))

    def committing(self, state: DelayedState[State], own: State, u: Matrix) -> DelayedState[State]:
        """Return the state one step on, with u as the last of the committed inputs."""
        last = self.deadline - 1
        committed = np.empty(state.committed.shape)
        for i in range(len(u)):
            for k in range(last):
                committed[k, i] = state.committed[k + 1, i]
            committed[last, i] = u[i]
        ahead = self.inner.estimate_after(state.ahead, committed[last])
        return DelayedState(own.estimate, own.bound, own, committed, ahead)


@kernel
class DelayedEventRules(DelayedRules[State]):
    inner: TriggeringDeadlineRules[State, Matrix]

    def triggers(self, state: DelayedState[State], y: Matrix) -> bool:
        return bool(self.inner.triggers(state.own, y))


class Delayed(KernelScheme[DelayedState[State]]):
    """The scheme ``inner`` under a deadline. Its traits must say that it takes one."""

    def __init__(
        self, model: Model, design: Design, inner: KernelScheme[State], deadline: int
    ) -> None:
        super().__init__(model, design)
        self.inner = inner
        self._deadline = deadline
        self.tau_max = max(inner.tau_max, deadline)
        self.has_bound = inner.has_bound
        self.box_sizes = inner.box_sizes
        self.records_corrected = inner.records_corrected
        self.uses_arrays = inner.uses_arrays

    @property
    def kernel_name(self) -> str:
        return f"Delayed{self.inner.kernel_name}"

    def make_rules(self) -> DelayedRules[State]:
        rules = cast("DeadlineRules[State, Matrix]", self.inner.rules)
        if defines(self.inner, "triggers"):
            return DelayedEventRules(rules, self._deadline)
        return DelayedRules(rules, self._deadline)

    def start(self) -> DelayedState[State]:
        own = self.inner.start()
        at_rest = np.zeros((self._deadline, self.model.inputs))
        return DelayedState(own.estimate, own.bound, own, at_rest, own.estimate)


def with_deadline(
    scheme: RunningScheme[State], design: Design, deadline: int
) -> RunningScheme[State] | Delayed[State]:
    """Return the scheme under this deadline, in steps. With 0 that is the scheme itself."""
    if not deadline:
        return scheme
    assert isinstance(scheme, KernelScheme)
    return Delayed(scheme.model, design, scheme, deadline)
