"""Designs the hold baseline."""

from ...linear.model import Model
from ...scheme import Design
from ..design import design_baseline, period_of
from .keys import Keys


def design(model: Model, keys: Keys) -> Design:
    return design_baseline(model, keys, period_of(keys, keys.period), held_for=keys.period)
