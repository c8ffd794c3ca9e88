"""What one way of analysing a loop has shown."""

from dataclasses import dataclass, field

from ...protocol.messages import MAX_STEPS
from ...theory.margins.patterns import Break

LONGEST_BURST = 10_000  # that is searched, or proved short of "any"


@dataclass
class Side:
    """One side of one question, and how it was shown."""

    value: float | None = None
    method: str = "nothing"


@dataclass
class Findings:
    burst: Side = field(default_factory=Side)  # these five are proved
    duty: Side = field(default_factory=Side)
    probability: Side = field(default_factory=Side)
    window: Side = field(default_factory=Side)
    deadline: Side = field(default_factory=Side)
    breaking_deadline: Side = field(default_factory=Side)
    breaking_probability: Side = field(default_factory=Side)
    breaks: list[Break] = field(default_factory=list)
    search: str = ""  # how those were found
    bears_everything: bool = False
    notes: list[str] = field(default_factory=list)

    def bear_everything(self, method: str) -> None:
        """No run can have a longer burst than this."""
        self.bears_everything, self.burst = True, Side(MAX_STEPS, method)
        self.duty = self.probability = Side(1.0, method)

    def implied_window(self, size: int) -> Side:
        """The most losses in any ``size`` samples that the other proofs cover."""
        if self.bears_everything:
            return Side(size, self.burst.method)
        burst, duty = self.burst.value, self.duty.value or 0.0
        by_burst = -1 if burst is None else min(int(burst), size - 1)
        by_duty = max((losses for losses in range(size) if losses / size < duty), default=-1)
        if max(by_burst, by_duty) < 0:
            return Side()
        source = "burst" if by_burst >= by_duty else "duty"
        return Side(max(by_burst, by_duty), f"the proof for the {source}")
