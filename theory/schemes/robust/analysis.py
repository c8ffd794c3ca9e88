"""What the robust scheme can tell about its margin, beside its certificate."""

from ..analysis import StateFeedbackAnalysis


class RobustAnalysis(StateFeedbackAnalysis):
    """Its certificate is for the one deadline that it was designed with."""
