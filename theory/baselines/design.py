"""What the design of each baseline comes to: a gain, and the setpoints' steady states."""

import numpy as np
from msgspec import structs

from ...base.errors import InputError
from ...base.settings import as_table
from ..linear.arithmetic import powers
from ..linear.feedback import state_feedback, weight_notes
from ..linear.model import Model
from ..linear.setpoints import find_targets
from ..scheme import Design
from .keys import BaselineKeys


def design_baseline(model: Model, keys: BaselineKeys, tau_max: int, held_for: int = 1) -> Design:
    """``held_for`` is the number of steps for which each input stays the same."""
    A = powers(model.A, held_for)
    seen = structs.replace(model, A=A[-1], B=np.sum(A[:-1], axis=0) @ model.B)
    K = state_feedback(seen, keys.K, keys.Q, keys.R)
    filled = structs.replace(keys, K=K, tau_max=tau_max, certified=False)
    notes = weight_notes(seen, keys.K, keys.Q, keys.R)
    return Design(as_table(filled), notes=notes, targets=find_targets(model, keys.setpoints))


def period_of(keys: BaselineKeys, period: int) -> int:
    if keys.tau_max not in (None, period):
        raise InputError("this scheme samples by the clock; set control.period, and not tau_max")
    return period
