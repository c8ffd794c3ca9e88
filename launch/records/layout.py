"""The names of a record's files and of its trace's columns."""

from typing import Final, NamedTuple, Self

from ...theory.settings import Table

SUMMARY: Final = "summary.json"
TRACE: Final = "trace.csv"
SCENARIO: Final = "scenario.toml"
ATTACK: Final = "attack.csv"
TIMING: Final = "timing.csv"
FIGURE: Final = "figure.png"

FLAGS: Final = ("sampled", "jammed", "delivered")


class Shape(NamedTuple):
    states: int
    outputs: int
    inputs: int
    periods: int

    @classmethod
    def of(cls, plant: Table, periods: int) -> Self:
        return cls(len(plant["A"]), len(plant["C"]), len(plant["B"][0]), periods)

    def number_columns(self) -> list[str]:
        """u2 is the second input in a step's first period, and u2_3 the same in its third."""
        sizes = {"x": self.states, "xhat": self.states, "y": self.outputs, "u": self.inputs}
        names = [f"{name}{i + 1}" for name, size in sizes.items() for i in range(size)]
        later = [f"u{i + 1}_{k + 1}" for k in range(1, self.periods) for i in range(self.inputs)]
        return [*names, *later, "error_bound"]

    def columns(self) -> list[str]:
        return ["step", "time", *self.number_columns(), *FLAGS, "index"]
