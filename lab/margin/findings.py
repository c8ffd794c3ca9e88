"""What has been shown of a loop so far."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Final, Literal, NamedTuple, TypeAlias

from ...base.settings import Table
from ...protocol.messages import MAX_STEPS
from ...theory.margins.patterns import Break

ANY: Final = MAX_STEPS  # no run can have a longer burst

# The two safe rows: one outage, or bursts that come again and again.
SafeKind: TypeAlias = Literal["outage", "burst"]


class Side(NamedTuple):
    """One side of one row: the most that is proved or the least that breaks, and by what method."""

    value: float | None = None
    method: str = "nothing"
    longest_burst: int | None = None  # in samples, for which a proved share or probability holds


@dataclass
class SafeRow:
    """Both sides of one safe row."""

    proved: Side = field(default_factory=Side)
    breaks: Side = field(default_factory=Side)
    crossed: str | None = None  # what the break does, such as "y1 passes 0.8"
    settings: Table = field(default_factory=dict)  # that turn the subject into that break


@dataclass
class SafeFindings:
    rows: dict[SafeKind, SafeRow]
    peaks: Table | None = None  # for the figure


@dataclass
class Findings:
    """The sides of every row. The searches fill them in, and call ``announce`` as they go.

    A *duty* is a share of lost steps; the JSON has that name for it.
    """

    on_change: Callable[["Findings"], None] = lambda _: None

    # These five are proved.
    burst: Side = field(default_factory=Side)
    duty: Side = field(default_factory=Side)
    probability: Side = field(default_factory=Side)
    window: Side = field(default_factory=Side)
    deadline: Side = field(default_factory=Side)
    shortest_deadline: int | None = None  # from which on ``deadline`` is proved
    shares_in_bursts: list[tuple[int, float]] = field(default_factory=list)  # proved too
    bears_everything: bool = False

    breaking_deadline: Side = field(default_factory=Side)
    breaking_probability: Side = field(default_factory=Side)
    breaks: list[Break] = field(default_factory=list)
    search: str = ""  # how those were found

    mismatch_limit: float | None = None
    trusts_model: bool = False  # whether the controller predicts through a burst
    safe: SafeFindings | None = None
    notes: list[str] = field(default_factory=list)

    def announce(self) -> None:
        self.on_change(self)

    def bear_everything(self, method: str) -> None:
        self.bears_everything = True
        self.burst = Side(ANY, method)
        self.duty = Side(1.0, method)
        self.probability = Side(1.0, method)

    def shortest_break(self, deliveries: int) -> Break | None:
        """Return the break with the shortest bursts, of those with so many deliveries between."""

        def counts(found: Break) -> bool:
            if deliveries == 1 or found.burst == 0:
                return True
            fewest = found.pattern.fewest_deliveries()
            return fewest is not None and fewest >= deliveries

        return _least(filter(counts, self.breaks), lambda found: found.burst)

    def least_share(self) -> Break | None:
        """Return the break that loses the least share of the steps."""
        return _least(self.breaks, lambda found: found.duty)

    def least_share_in_a_run(self) -> Break | None:
        """Return the break that loses the least share, of those that a run can show."""
        return _least((found for found in self.breaks if found.steps), lambda found: found.duty)

    def fewest_in_window(self, size: int) -> Break | None:
        """Return the break that loses the fewest of any ``size`` samples in a row."""
        shown = (found for found in self.breaks if found.steps or not found.burst)
        return _least(shown, lambda found: found.pattern.most_lost_in(size))

    def implied_window(self, size: int, deliveries: int) -> Side:
        """Return the most losses in any ``size`` samples that the other proofs cover."""
        if self.bears_everything:
            return Side(size, self.burst.method)
        by_burst = self._window_by_burst(size, deliveries)
        by_duty = self._window_by_duty(size)
        if max(by_burst, by_duty) < 0:
            return Side()
        if by_burst >= by_duty:
            return Side(by_burst, "the proof for the burst")
        return Side(by_duty, "the proof for the duty")

    def _window_by_burst(self, size: int, deliveries: int) -> int:
        """Return the most losses in a window that the proved burst covers, or -1."""
        if self.burst.value is None:
            return -1
        if deliveries > 1:  # a window does not keep the bursts that far apart
            return 0
        return min(int(self.burst.value), size - 1)

    def _window_by_duty(self, size: int) -> int:
        """Return the most losses in a window that the proved share covers, or -1."""
        share = self.duty.value or 0.0
        most = size - 1
        if self.duty.longest_burst is not None:
            most = min(most, self.duty.longest_burst)
        covered = [lost for lost in range(most + 1) if lost < share * size]
        return max(covered, default=-1)


def _least(breaks: Iterable[Break], measure: Callable[[Break], float]) -> Break | None:
    """Return the least break by this measure. Of two equal ones, that with the shorter run."""
    return min(breaks, key=lambda found: (measure(found), found.steps or math.inf), default=None)
