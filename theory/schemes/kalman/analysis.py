"""What the baselines can tell about their margins."""

from typing import Final, get_args

from ...margins import mean_square
from ..analysis import Analysis, ProvedProbability, StateFeedbackAnalysis
from .keys import HeldInput

_MOST_STATES: Final = 30  # beyond that, the modified Riccati equation takes too long


class LqgAnalysis(StateFeedbackAnalysis):
    def proved_probability(self) -> ProvedProbability | None:
        if not self._is_plain_kalman_filter():
            return None
        bound = mean_square.kalman_bound(self.model.A, self.model.C)
        if bound is None:
            return None
        return ProvedProbability(bound, "the modified Riccati equation")

    def _is_plain_kalman_filter(self) -> bool:
        """Whether it gets y itself at every step, and estimates x alone, with the exact model."""
        control = self.design.control
        return (
            control["tau_max"] == 1
            and "levels" not in control
            and not control.get("integral")
            and self.model.uncertainty is None
            and self.model.states <= _MOST_STATES
        )


class HoldAnalysis(Analysis):
    """Its input is held through a loss, so A + BK is not its closed loop."""

    loss_modes = get_args(HeldInput)


class EventAnalysis(Analysis):
    """Its input is held between samples, so A + BK is not its closed loop."""
