"""What the standard scheme can tell about its margin, beside its certificate."""

from ..analysis import StateFeedbackAnalysis


class StandardAnalysis(StateFeedbackAnalysis):
    """The model moves its observer on through a loss."""


class PeriodicAnalysis(StandardAnalysis):
    """It has the same observer and the same gain."""
