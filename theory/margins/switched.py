"""A linear loop under losses: one set of matrices for each thing that can happen at a step."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ...base.arrays import Matrix


class Channel(NamedTuple):
    """What the network does to a loop, apart from losing samples."""

    deadline: int = 0
    # The steps for which the actuator has planned inputs in a burst; None if no input is lost.
    horizon: int | None = None
    fallback: Literal["hold", "zero"] = "hold"  # what it applies once those have run out


class Mode(NamedTuple):
    """One kind of step: z⁺ = F z + F_v v + F_r r + G w, with the signals H z + H_v v + H_r r.

    Here v is the sensor's noise and r the setpoint. G is the same in each mode, so the loop has it.
    The signals are x, then the u that the plant gets, then the u that the controller works out in
    this step, and last the estimate of x if the controller has one.
    """

    F: Matrix
    F_v: Matrix
    F_r: Matrix
    H: Matrix
    H_v: Matrix
    H_r: Matrix


class SwitchedLoop(NamedTuple):
    """A linear loop, whose state z holds the plant, the controller and all that is in flight.

    A *gap* is a delivery, then ``period`` − 1 held steps, and then the lost steps of a burst.

    The first ``horizon`` steps of a burst are ``lost``, and the rest are ``fallback``. Those two
    modes are the same unless inputs can be lost.
    """

    delivered: Mode
    held: Mode
    lost: Mode
    fallback: Mode
    G: Matrix  # by which a disturbance of x moves z; a run starts at z = G x₀
    C: Matrix  # y = C x + v
    period: int = 1
    steps_per_loss: int = 1
    horizon: int = 0
    # Whether every step with no delivery is a delivered one with the last sample in place of y.
    holds_sample: bool = False

    @property
    def size(self) -> int:
        """The number of entries of z."""
        return len(self.G)

    @property
    def states(self) -> int:
        """The number of entries of x."""
        return int(self.G.shape[1])

    def has_estimate(self, inputs: int) -> bool:
        """Return whether its signals end with an estimate of x."""
        return len(self.delivered.H) > self.states + 2 * inputs

    def modes_of_burst(self, burst: int) -> list[Mode]:
        """Return the mode of each step of a burst of this many samples."""
        steps = burst * self.steps_per_loss
        planned = min(steps, self.horizon)
        return [self.lost] * planned + [self.fallback] * (steps - planned)

    def modes_of_gap(self, burst: int) -> list[Mode]:
        """Return the mode of each step from one delivery up to the next."""
        until_due = [self.held] * (self.period - 1)
        return [self.delivered, *until_due, *self.modes_of_burst(burst)]

    def gap(self, burst: int) -> Matrix:
        """Return the map from one delivery to the next, with this many losses between them."""
        power = np.linalg.matrix_power
        steps = burst * self.steps_per_loss
        planned = min(steps, self.horizon)
        over_burst = power(self.fallback.F, steps - planned) @ power(self.lost.F, planned)
        over_gap: Matrix = over_burst @ power(self.held.F, self.period - 1) @ self.delivered.F
        return over_gap

    def balanced(self) -> "SwitchedLoop":
        """Return the same loop, with each entry of z scaled by a power of two that suits it."""
        from scipy.linalg import matrix_balance

        sizes = np.abs(self.delivered.F) + np.abs(self.lost.F)
        np.fill_diagonal(sizes, 0)
        _, (scale, _) = matrix_balance(sizes, permute=False, separate=True)
        column = scale[:, None]

        def rescaled(mode: Mode) -> Mode:
            return mode._replace(
                F=mode.F * scale / column,
                F_v=mode.F_v / column,
                F_r=mode.F_r / column,
                H=mode.H * scale,
            )

        return self._with_modes(rescaled, rescaled)._replace(G=self.G / column)

    def discounted(self, omega_1: float, omega_a: float) -> "SwitchedLoop":
        """Return the loop with F/ω_a for each lost step, and F/ω₁ for each other step.

        If that is stable under any losses, then this loop keeps to the rates ω_a and ω₁.
        """
        return self._with_modes(
            lambda mode: mode._replace(F=mode.F / omega_1),
            lambda mode: mode._replace(F=mode.F / omega_a),
        )

    def _with_modes(
        self, without_loss: Callable[[Mode], Mode], with_loss: Callable[[Mode], Mode]
    ) -> "SwitchedLoop":
        return self._replace(
            delivered=without_loss(self.delivered),
            held=without_loss(self.held),
            lost=with_loss(self.lost),
            fallback=with_loss(self.fallback),
        )
