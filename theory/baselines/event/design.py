"""Designs the event baseline."""

from ...linear.model import Model
from ...scheme import Design
from ..design import design_baseline
from .keys import Keys

_LONGEST_SILENCE = 100  # steps, after which it samples even if y has not moved


def design(model: Model, keys: Keys) -> Design:
    return design_baseline(model, keys, keys.tau_max or _LONGEST_SILENCE)
