"""Designs a baseline: its gain, and the setpoints' steady states."""

import numpy as np
from msgspec import structs

from ....base.settings import as_table
from ...linear.arithmetic import powers
from ...linear.feedback import state_feedback, weight_notes
from ...linear.integral import design_load
from ...linear.model import Model
from ...linear.setpoints import find_targets, tracked_outputs
from ...scheme import Design
from ..keys import sampling_period
from .keys import BaselineKeys, ClockedKeys, HoldKeys, LqgKeys

_LONGEST_SILENCE = 100  # steps, after which an event trigger samples even if y has not moved


def design(model: Model, keys: BaselineKeys) -> Design:
    tau_max = keys.tau_max or _LONGEST_SILENCE
    if isinstance(keys, ClockedKeys):
        tau_max = sampling_period(keys, keys.period)
    held_for = keys.period if isinstance(keys, HoldKeys) else 1  # the steps that an input lasts
    A = powers(model.A, held_for)
    seen = structs.replace(model, A=A[-1], B=np.sum(A[:-1], axis=0) @ model.B)
    K = state_feedback(seen, keys.K, keys.Q, keys.R)
    filled = structs.replace(keys, K=K, tau_max=tau_max, certified=False)
    if isinstance(keys, LqgKeys) and keys.integral:
        tracked = tracked_outputs(model, keys.tracked)
        load = design_load(model, K, tracked, keys.load)
        filled = structs.replace(filled, load=load)
    notes = weight_notes(seen, keys.K, keys.Q, keys.R)
    return Design(
        as_table(filled), notes=notes, targets=find_targets(model, keys.setpoints, keys.tracked)
    )
