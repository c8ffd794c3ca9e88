"""Peaks under bursts for a loop that holds its sample, by the small-gain theorem in ℓ∞.

It needs no solver, so it suits a loop that is too large for ellipsoids, such as one with dead time.
The held sample is off by at most its age times the largest change of y in a step. That error acts
like noise on the loop with no loss, whose ℓ₁ gains then bound every signal, and that change too.
"""

from dataclasses import replace
from typing import Final

import numpy as np

from ...base.arrays import Matrix
from ..margins.gaps import Rounded
from ..margins.small_gain import is_contraction, output_row
from ..margins.stability import response_of
from ..work import WorkLimit
from .lossless import Lossless
from .problem import Problem, Signals

_ROUNDING: Final = 1e-6  # of a gain, relative to it


class HeldSample:
    """The gains of one loop, from which the peaks under bursts of any one length follow.

    Each array has a row for each signal that was asked for, then for ± each that a mismatch feeds
    back, and last for the change of each entry of y.
    """

    def __init__(
        self, problem: Problem, lossless: Lossless, signals: Signals, work_limit: WorkLimit
    ) -> None:
        """``lossless`` is of the same problem, with a sample at every step."""
        loop = problem.loop
        mode = loop.delivered
        self._problem = problem
        self._asked = len(signals.limits)
        signals = signals.followed_by(problem.x_and_u())
        Y = output_row(loop)
        pushes = problem.pushes_in(mode)
        rows = np.vstack([signals.of_state(mode), Y @ mode.F - Y])
        row_sizes = np.linalg.norm(rows, axis=1)

        # The sample's error moves u, but it is no part of the y that is measured.
        without_noise = signals._replace(of_noise=np.zeros(signals.of_noise.shape))
        at_once = np.vstack([without_noise.of_pushes(mode, loop.states), Y @ pushes])
        terms, rest = response_of(Rounded.exactly(mode.F), pushes, lossless.decay, work_limit)
        effects = np.abs(np.concatenate([at_once[None], rows @ terms]))
        state_sizes = np.linalg.norm(terms, axis=1).sum(axis=0) + rest
        rounding = problem.step_rounding * lossless.decay.total * row_sizes
        left_out = np.outer(row_sizes, rest) + np.outer(rounding, state_sizes)
        self._gains = effects.sum(axis=0) + left_out
        self._largest_effects = effects.max(axis=0) + left_out

        # What x₀ and the setpoints do, with no push and no loss.
        run = lossless.trajectory(signals, problem.last_change + lossless.settling + 3)
        changes = np.abs(np.diff(run.states @ Y.T, axis=0)).max(axis=0)
        measured_noise = np.abs(signals.of_noise) @ problem.push_bounds[loop.states :]
        largest_z = np.linalg.norm(run.states, axis=1).max() + problem.largest_setpoint
        self._unpushed = np.concatenate([run.signals.max(axis=0) + measured_noise, changes])
        self._unpushed += row_sizes * run.drift + rounding * largest_z
        self._first_error = np.abs(Y @ run.states[0])  # until a sample comes, the held one is 0

    @classmethod
    def of(cls, problem: Problem, signals: Signals, work_limit: WorkLimit) -> "HeldSample | None":
        """Return it, if the loop holds its sample and is stable with one at every step."""
        if not problem.loop.holds_sample:
            return None
        lossless = Lossless.of(replace(problem, loop=problem.loop._replace(period=1)), work_limit)
        return None if lossless is None else cls(problem, lossless, signals, work_limit)

    def upper_bounds(self, burst: int) -> Matrix:
        """Return a proved peak for each signal, which is infinite if nothing is proved."""
        fed_back = slice(self._asked, -len(self._first_error))
        bounds = self._problem.bounds_with_mismatch(lambda each: self._peaks(burst, each)[fed_back])
        if bounds is None:
            return np.full(self._asked, np.inf)
        return self._peaks(burst, bounds)[: self._asked]

    def _peaks(self, burst: int, push_bounds: Matrix) -> Matrix:
        """Return a proved peak for every row, under these bounds on the pushes."""
        loop = self._problem.loop
        length = burst * loop.steps_per_loss
        age = loop.period - 1 + length
        of_error = self._gains[:, loop.states :]
        of_first_burst = np.minimum(of_error, length * self._largest_effects[:, loop.states :])
        peaks = self._unpushed + self._gains @ push_bounds + of_first_burst @ self._first_error

        # The change of y makes the sample's error, which in turn changes y.
        changes = slice(-len(loop.C), None)
        feedback = age * of_error[changes]
        if not is_contraction(feedback * (1 + _ROUNDING)):
            return np.full(len(peaks), np.inf)
        largest_change = np.linalg.solve(np.eye(len(feedback)) - feedback, peaks[changes])
        raised: Matrix = peaks + (1 + _ROUNDING) * age * of_error @ largest_change
        return raised
