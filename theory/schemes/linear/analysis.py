"""What the user's own controller can tell about its margin."""

from typing import get_args

from ..analysis import Analysis
from .keys import LossMode


class LinearAnalysis(Analysis):
    loss_modes = get_args(LossMode)
