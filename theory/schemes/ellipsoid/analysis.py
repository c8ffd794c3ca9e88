"""What the ellipsoid scheme can tell about its margin, beside its certificate."""

from ..analysis import StateFeedbackAnalysis


class EllipsoidAnalysis(StateFeedbackAnalysis):
    # The witness covers every wait up to τ_max, so only the rounding must be checked again.
    certifies_longer_deadlines = True
