"""Limits on a search's work. Work is counted and not timed, so every machine stops at one place."""

import math
import time
from collections.abc import Callable


class WorkLimit:
    """A limit on a search's work, with a callback for progress.

    A search calls ``spend`` with an estimate that depends on the size of its problem alone. One
    unit is about a second on an idle desktop core. ``seconds`` is a further cap on the wall clock,
    for a user who asks for one: only a search that reaches it depends on the machine.
    """

    def __init__(
        self,
        work: float = math.inf,
        seconds: float = math.inf,
        say: Callable[[str], None] = lambda doing: None,
    ) -> None:
        self.say = say
        self.work_left = work
        self.ran_out_of_work = False
        self.ran_out_of_time = False
        self._end = time.monotonic() + seconds
        self._whole: WorkLimit | None = None

    @property
    def seconds_left(self) -> float:
        return self._end - time.monotonic()

    def spend(self, work: float) -> None:
        """Count this work here, and in each limit of which this is a part."""
        for limit in self._with_wholes():
            limit.work_left -= work

    def is_reached(self) -> bool:
        """Return whether the search must stop. Ask only when there is more to do."""
        return not self.allows(0.0)

    def allows(self, work: float) -> bool:
        """Return whether this much more work fits. If not, note that something was left undone."""
        is_late = self.seconds_left <= 0
        is_too_much = work >= self.work_left
        for limit in self._with_wholes():
            limit.ran_out_of_time |= is_late
            limit.ran_out_of_work |= is_too_much
        return not (is_late or is_too_much)

    def part(self, share: float, doing: str | None = None) -> "WorkLimit":
        """Return a limit of ``share`` of what is left, so that one stage cannot starve the next."""
        if doing:
            self.say(doing)
        part = WorkLimit(share * self.work_left, share * self.seconds_left, self.say)
        part._whole = self
        return part

    def stage(self, work: float, doing: str) -> "WorkLimit":
        """Return a limit of this much work, whatever other stages spend, and half the time left."""
        stage = self.part(0.5, doing)
        stage.work_left = work
        return stage

    def _with_wholes(self) -> list["WorkLimit"]:
        if self._whole is None:
            return [self]
        return [self, *self._whole._with_wholes()]


def largest_that(holds: Callable[[int], object], known: int, highest: int, limit: WorkLimit) -> int:
    """Bisect for the largest number up to ``highest`` for which ``holds`` is true.

    The result is ``known``, or a higher number that was seen to hold.
    """
    while known < highest and not limit.is_reached():
        middle = (known + highest + 1) // 2
        if holds(middle):
            known = middle
        else:
            highest = middle - 1
    return known
