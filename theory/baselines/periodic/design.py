"""Designs the periodic scheme: the standard one, with τ_max at the period."""

from msgspec import structs

from ...linear.model import Model
from ...scheme import Design
from ...standard import design as standard
from .keys import Keys


def design(model: Model, keys: Keys) -> Design:
    # At a period of 1 the held sample is always fresh, and the standard certificate applies.
    certified = keys.certified and keys.period == 1
    return standard.design(model, structs.replace(keys, tau_max=keys.period, certified=certified))
