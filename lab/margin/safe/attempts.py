"""What a run tries in order to cross a limit, and guesses at that for any loop."""

from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ....base.settings import Table
from ....theory.margins.patterns import Pattern
from ..findings import SafeKind
from ..loop.corners import Corner
from ..loop.subject import Subject
from ..loop.trials import attack_table
from .ends import LimitEnd

# The steps that a guessed attack waits before it begins, and after it ends.
_LEAST_SETTLING: Final = 200
_MOST_SETTLING: Final = 3000
_MOST_CHANGES: Final = 4  # of the setpoint, at which an outage is tried
_MOST_STEPS_AHEAD: Final = 200  # over which a steady push is judged


class Attempt(NamedTuple):
    """An attack, with the pushes and the plant under which it may cross a limit."""

    attack: Table
    pushes: Matrix  # (w, v) for each step; the last ones stay
    steps: int
    corner: Corner


class Guesses:
    """Attempts that need no analysis of the loop: a steady push, which may turn round once."""

    def __init__(
        self, subject: Subject, ends: list[LimitEnd], push_bounds: Matrix, corners: list[Corner]
    ) -> None:
        self._subject = subject
        self._ends = ends
        self._push_bounds = push_bounds
        self._corners = corners
        timing = subject.experiment.timing
        self._changes = [target.step for target in subject.experiment.design.targets][
            :_MOST_CHANGES
        ]
        self._settling = min(_MOST_SETTLING, max(timing.steps // 4, _LEAST_SETTLING))

    def attempts(self, kind: SafeKind, burst: int, deliveries: int) -> Iterator[Attempt]:
        """Yield an attempt for each plant and each steady push, with losses of this length."""
        length = burst * self._subject.steps_per_loss
        last_change = max(self._changes, default=0)
        for corner in self._corners:
            for push in self._steady_pushes(max(length, 1)):
                if not burst:
                    steps = last_change + 2 * self._settling
                    yield Attempt({"kind": "none"}, push[None], steps, corner)
                elif kind == "burst":
                    steps = last_change + 4 * max(self._settling, length + deliveries)
                    attack = attack_table(Pattern.of([(burst, deliveries)]))
                    yield Attempt(attack, push[None], steps, corner)
                else:
                    yield from self._outages(length, push, corner)

    def following(self, pattern: Pattern, steps: int) -> Iterator[Attempt]:
        """Yield attempts with a pattern that is known to make the loop diverge."""
        for corner in self._corners:
            yield Attempt(attack_table(pattern), next(self._steady_pushes(1))[None], steps, corner)

    def _outages(self, length: int, push: Matrix, corner: Corner) -> Iterator[Attempt]:
        """Yield outages at the start, once settled, and at and just after each setpoint."""
        starts = {0, self._settling}
        for change in self._changes:
            starts |= {change, change + 3}
        for start in sorted(starts, reverse=True):
            attack = {"kind": "intervals", "intervals": [[start, start + length]]}
            steps = start + length + self._settling
            yield Attempt(attack, push[None], steps, corner)
            if start and push.any():
                turning = np.vstack([np.tile(-push, (start, 1)), push])
                yield Attempt(attack, turning, steps, corner)

    def _steady_pushes(self, length: int) -> Iterator[Matrix]:
        """Return, for each end, the push that moves the plant furthest towards it in so long."""
        model = self._subject.model
        pushes = []
        for end in self._ends:
            rows = model.C if end.limit.vector == "y" else np.eye(model.states)
            row = end.sign * rows[end.limit.entry % len(rows)]
            total = np.zeros(model.states)
            for _ in range(min(length, _MOST_STEPS_AHEAD)):
                total += row
                row = row @ model.A
            signs = np.where(total < 0, -1.0, 1.0)
            # Noise that hides the plant's motion keeps the controller from answering it.
            noise_signs = np.where(model.C @ signs < 0, 1, -1)
            pushes.append(self._push_bounds * np.concatenate([signs, noise_signs]))
        distinct = np.unique(np.array(pushes) + 0.0, axis=0)  # adding 0 turns −0 into 0
        return iter(distinct[::-1])
