"""The names of a record's files."""

from typing import Final

SUMMARY: Final = "summary.json"
TRACE: Final = "trace.csv"
SCENARIO: Final = "scenario.toml"
ATTACK: Final = "attack.csv"
TIMING: Final = "timing.csv"
FIGURE: Final = "figure.png"
TRACEBACK: Final = "traceback.txt"
FILES: Final = (SUMMARY, TRACE, SCENARIO, ATTACK, TIMING, TRACEBACK)
