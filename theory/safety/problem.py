"""What is asked: a loop, what drives it, and the signals that must stay below their limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Flags, Integers, Matrix
from ..margins.gaps import rounding_of_product
from ..margins.switched import Mode, SwitchedLoop

_MOST_PASSES: Final = 12


class Signals(NamedTuple):
    """A row for each signal. A lower limit is an upper limit on the negated signal."""

    of_loop: Matrix  # weighs the signals of a ``Mode``
    of_noise: Matrix  # weighs v, which y has and x has not
    limits: Matrix

    def at(self, rows: list[int]) -> "Signals":
        return Signals(self.of_loop[rows], self.of_noise[rows], self.limits[rows])

    def followed_by(self, more: "Signals") -> "Signals":
        return Signals(*(np.concatenate(pair) for pair in zip(self, more, strict=True)))

    def of_state(self, mode: Mode) -> Matrix:
        """Return the rows that read these signals from z, in a step of this mode."""
        rows: Matrix = self.of_loop @ mode.H
        return rows

    def of_pushes(self, mode: Mode, states: int) -> Matrix:
        """Return the rows that read them from that step's own (w, v)."""
        no_disturbance = np.zeros((len(self.limits), states))
        return np.hstack([no_disturbance, self.of_loop @ mode.H_v + self.of_noise])

    def of_setpoint(self, mode: Mode) -> Matrix:
        """Return the rows that read them from that step's own r."""
        rows: Matrix = self.of_loop @ mode.H_r
        return rows


@dataclass(frozen=True)
class Problem:
    """A loop and all that drives it.

    A *push* is one entry of the disturbance w or of the noise v, at one step.
    """

    loop: SwitchedLoop
    x0: Matrix
    setpoints: list[tuple[int, Matrix]]  # each r, with the step from which it holds
    push_bounds: Matrix  # w̄, and then v̄
    Gamma: Matrix | None = None  # bounds the error of each entry of [A B]

    @cached_property
    def is_at_rest(self) -> bool:
        """Whether nothing but the pushes moves the loop."""
        return not (self.x0.any() or any(r.any() for _, r in self.setpoints))

    @property
    def last_change(self) -> int:
        """The step of the last setpoint."""
        return max((step for step, _ in self.setpoints), default=0)

    @cached_property
    def largest_setpoint(self) -> float:
        return max((float(np.linalg.norm(r)) for _, r in self.setpoints), default=0.0)

    @cached_property
    def can_push(self) -> Flags:
        """Whether each entry of (w, v) can be other than 0, a mismatch's effect included."""
        can_push = self.push_bounds > 0
        if self.Gamma is not None:
            can_push[: len(self.Gamma)] |= self.Gamma.any(axis=1)
        return can_push

    @cached_property
    def step_rounding(self) -> float:
        """Bounds the error of one step, be it ours or a run's, as a share of ‖z‖."""
        loop = self.loop
        modes = loop.delivered, loop.held, loop.lost, loop.fallback
        largest = max(np.linalg.norm(np.hstack([mode.F, mode.F_v, mode.F_r])) for mode in modes)
        return 2 * rounding_of_product(loop.size) * max(1.0, float(largest))

    def pushes_in(self, mode: Mode) -> Matrix:
        """Return how each entry of (w, v) moves z, in a step of this mode."""
        return np.hstack([self.loop.G, mode.F_v])

    def setpoints_at(self, steps: Integers) -> Matrix:
        """Return r at each of these steps, in rows. It is 0 before the first setpoint."""
        values = np.array([np.zeros(len(self.loop.C)), *(r for _, r in self.setpoints)])
        begun = np.searchsorted([step for step, _ in self.setpoints], steps, side="right")
        return np.array(values[begun])

    def x_and_u(self) -> Signals:
        """Return ± each signal that a mismatch feeds back. There is none for the exact model."""
        count = 0 if self.Gamma is None else self.Gamma.shape[1]
        rows = np.eye(len(self.loop.delivered.H))[:count]
        no_noise = np.zeros((2 * count, len(self.loop.C)))
        return Signals(np.vstack([rows, -rows]), no_noise, np.full(2 * count, np.inf))

    def bounds_with_mismatch(
        self, peaks_under: Callable[[Matrix], Matrix], start: Matrix | None = None
    ) -> Matrix | None:
        """Return bounds on the pushes that also cover a mismatch; None if none were found.

        ``peaks_under`` gives proved peaks of ``x_and_u`` under such bounds. A mismatch adds at most
        Γ |(x, u)| to w. So if the peaks under some bounds need no more than those bounds, then by
        induction over the steps no plant in the box ever passes them.
        """
        if self.Gamma is None:
            return self.push_bounds
        bounds = self.push_bounds if start is None else start
        for number in range(_MOST_PASSES):
            upward, downward = np.split(np.maximum(peaks_under(bounds), 0), 2)
            peaks = np.maximum(upward, downward)
            if not np.isfinite(peaks).all():
                return None
            extra = np.pad(self.Gamma @ peaks, (0, len(self.loop.C)))
            if (self.push_bounds + extra * (1 + 1e-9) <= bounds).all():
                return bounds
            overshoot = 1.02 + 0.02 * number**2  # ever more, or the passes would only creep up
            bounds = np.maximum(bounds, self.push_bounds + extra * overshoot)
        return None


def cover_of(columns: Matrix) -> Matrix:
    """Return a W for which Σ |λᵀg| ≤ √(λᵀWλ), with the sum over these columns g, for every λ.

    It is (Σ |g|) Σ g gᵀ/|g|, by the inequality of Cauchy and Schwarz.
    """
    sizes = np.linalg.norm(columns, axis=0)
    halves = columns[:, sizes > 0] / np.sqrt(sizes[sizes > 0])
    cover: Matrix = (1 + 1e-9) * sizes.sum() * halves @ halves.T
    return cover


def reach_within(cover: Matrix, rows: Matrix) -> Matrix:
    """Return √(λᵀWλ) for each row λ, rounded up."""
    squares = ((rows @ cover) * rows).sum(axis=-1)
    rounding = 1e-14 * len(cover) * np.trace(cover) * (rows * rows).sum(axis=-1)
    reach: Matrix = np.sqrt(np.abs(squares) + rounding)
    return reach
