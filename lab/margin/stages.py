"""The work that each stage of a margin may spend, and what the user is told meanwhile.

One unit of work is about a second (see ``theory/work.py``). Each stage has work of its own, so
that no row is empty because another was hard. More work can only bring a row's sides closer.
"""

import math
from typing import Final, NamedTuple


class Stage(NamedTuple):
    """The arguments of ``WorkLimit.stage``."""

    work: float
    doing: str


# The rows on stability, for a linear loop
LINEAR_CORNERS: Final = Stage(2, "searching corners")
BOX_WITH_NO_LOSS: Final = Stage(2, "proving")
LOOP_GAIN: Final = Stage(1, "proving")
EQUAL_BURSTS: Final = Stage(1.2, "searching for attacks")
MIXED_BURSTS_BEFORE_PROOF: Final = Stage(0.6, "searching for attacks")
EVERY_BURST: Final = Stage(3, "proving")
BURST_BY_FREQUENCY: Final = Stage(6, "proving")
BURST_BY_GAPS: Final = Stage(8, "proving the burst")
BURST_IN_BOX: Final = Stage(14, "proving the burst")
MIXED_BURSTS_AFTER_PROOF: Final = Stage(2, "searching for attacks")
QUICKER_BURSTS: Final = Stage(0.6, "searching for attacks")
CRITICAL_PROBABILITY: Final = Stage(4, "working out the critical probability")
PROBABILITY_IN_BOX: Final = Stage(3, "proving the probability")
TRAINS: Final = Stage(3, "searching for trains")
SHARE_BY_GAPS: Final = Stage(7, "proving the share")
SHARE_IN_BOX: Final = Stage(6, "proving the share")
SHARES_IN_BURSTS: Final = Stage(1.2, "proving shares")
WINDOW_ATTACKS: Final = Stage(2, "searching the window")
WINDOW_PROOF: Final = Stage(8, "proving the window")
DEADLINES: Final = Stage(1.5, "trying deadlines")

# The rows on stability, for any other loop
ONE_CORNER: Final = Stage(1, "searching corners")


def runs_on_one_of(plants: int) -> Stage:
    """Return the stage that attacks one of so many plants by runs."""
    return Stage(24 / (plants + 0.5), "searching for attacks")


# The safe rows
FOLLOWING_WITH_NO_LOSS: Final = Stage(math.inf, "following the loop with no loss")
OUTAGE_PROOF: Final = Stage(15, "proving the outage")
OUTAGE_ATTACKS: Final = Stage(6, "attacking")
BURST_ATTACKS: Final = Stage(8, "attacking with bursts")
BURST_PROOF: Final = Stage(12, "proving the bursts")
PEAKS: Final = Stage(5, "drawing the peaks")
PROOF_WITH_NO_LOSS: Final = Stage(5, "proving")
ATTACKS_WITH_NO_LOSS: Final = Stage(3, "attacking")
