"""The deadlines that a linear loop bears, with no loss."""

from functools import cache
from typing import Final

from ....theory.linear.decay import spectral_radius
from ....theory.margins.gap_proofs import is_proved_stable
from ....theory.margins.words import work_of_radii
from ....theory.work import WorkLimit
from ..findings import Findings, Side
from ..loop.corners import Corner
from ..loop.subject import Subject

_MOST_COMMITTED: Final = 60  # inputs in flight, beyond those of the loop's own deadline
_WORK_OF_A_LOOP: Final = 1e-3  # to build it
_ROUNDING_OF_A_POLE: Final = 1e-9
_BY_A_POLE: Final = "a pole of the delayed loop"


def add_deadlines(
    subject: Subject, corners: list[Corner], found: Findings, limit: WorkLimit
) -> None:
    """Find the range of deadlines around the loop's own in which it is stable.

    Some loops need a delay, so that range need not begin at 0. If the loop is unstable at its own
    deadline, the range is the nearest below it, or else the first above.
    """
    own = subject.experiment.timing.deadline_steps
    longest = own + _MOST_COMMITTED // subject.model.inputs

    @cache
    def diverges(deadline: int) -> bool:
        loops = [subject.loop_around(corner.model, deadline) for corner in corners]
        limit.spend(len(loops) * (_WORK_OF_A_LOOP + work_of_radii(1, loops[0].size)))
        return any(spectral_radius(loop.gap(0)) > 1 + _ROUNDING_OF_A_POLE for loop in loops)

    def is_proved(deadline: int) -> bool:
        if subject.model.uncertainty is not None or limit.is_reached() or diverges(deadline):
            return False
        loop = subject.loop_around(subject.model, deadline)
        limit.spend(_WORK_OF_A_LOOP + work_of_radii(6, loop.size))
        return is_proved_stable(loop)

    def first(deadlines: range, is_stable: bool) -> int | None:
        """Return the first of these at which the loop is stable, or is not, as asked."""
        for deadline in deadlines:
            if limit.is_reached():
                break
            if diverges(deadline) != is_stable:
                return deadline
        return None

    stable = first(range(own, -1, -1), is_stable=True)
    if stable is None:
        stable = first(range(own + 1, longest + 1), is_stable=True)
    if stable is None:
        if diverges(0):
            found.breaking_deadline = Side(0, _BY_A_POLE)
        return

    lowest = highest = stable
    if is_proved(stable):
        while lowest > 0 and is_proved(lowest - 1):
            lowest -= 1
        while highest < longest and is_proved(highest + 1):
            highest += 1
        found.deadline = Side(highest, "a quadratic Lyapunov function for each deadline")
        found.shortest_deadline = lowest
    breaking = first(range(highest + 1, longest + 1), is_stable=False)
    found.breaking_deadline = Side(breaking, _BY_A_POLE)
