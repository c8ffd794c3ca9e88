"""What the deadbeat scheme can tell about its margin, beside its certificate."""

from ..analysis import StateFeedbackAnalysis


class DeadbeatAnalysis(StateFeedbackAnalysis):
    """Its K acts at each input period, and not at each step."""
