"""Designs a baseline: its gain, and the setpoints' steady states."""

from typing import Final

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

_LONGEST_SILENCE: Final = 100  # steps, after which an event trigger samples even if y has not moved


def design(model: Model, keys: BaselineKeys) -> Design:
    if isinstance(keys, ClockedKeys):
        tau_max = sampling_period(keys, keys.period)
    else:
        tau_max = keys.tau_max or _LONGEST_SILENCE
    steps_per_input = keys.period if isinstance(keys, HoldKeys) else 1
    held_model = _with_input_held(model, steps_per_input)
    K = state_feedback(held_model, keys.K, keys.Q, keys.R)
    filled = structs.replace(keys, K=K, tau_max=tau_max, certified=False)
    if isinstance(keys, LqgKeys) and keys.integral:
        tracked = tracked_outputs(model, keys.tracked)
        filled = structs.replace(filled, load=design_load(model, K, tracked, keys.load))
    notes = weight_notes(held_model, keys.K, keys.Q, keys.R)
    targets = find_targets(model, keys.setpoints, keys.tracked)
    return Design(as_table(filled), notes=notes, targets=targets)


def _with_input_held(model: Model, steps: int) -> Model:
    """Return the model from one input to the next, where each lasts this many steps."""
    *during, at_end = powers(model.A, steps)
    return structs.replace(model, A=at_end, B=np.sum(during, axis=0) @ model.B)
