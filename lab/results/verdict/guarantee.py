"""How long a scheme's own ``error_bound`` is a guarantee.

That needs no certificate: only a plant, noise and inputs that are as the scheme was told.
"""

from ....base.arrays import Flags
from ....nodes import journal
from ....nodes.journal import Outcome
from ...scenario.schedules import first_step_beyond_bounds
from ..counts import Counts
from ..trace import believed_forgeries
from .premises import Premises


def end_of_guarantee(premises: Premises, counts: Counts, outcome: Outcome) -> int | None:
    """Return the step from which ``error_bound`` is no guarantee; None if it is one throughout."""
    if not (counts.has_bound and premises.plant_is_as_told):
        return 0
    if premises.plant.model and (outcome.model_violations or outcome.unchecked_steps != 0):
        return 0
    if counts.first_norm > premises.x0_bound:
        return 0

    ends = [
        counts.first_overflow,
        counts.first_violation,
        _first_step(believed_forgeries(counts.flags, counts.log)),
    ]
    unforeseen_input = _first_step(counts.flagged(_unforeseen_inputs(premises)))
    if unforeseen_input is not None:
        ends.append(unforeseen_input + 1)  # it moves the next state
    beyond_bounds = first_step_beyond_bounds(premises.plant)
    if beyond_bounds is not None and beyond_bounds < counts.steps:
        ends.append(beyond_bounds)
    return min((step for step in ends if step is not None), default=None)


def start_of_learning(premises: Premises, counts: Counts) -> int | None:
    """Return the step of the first overflow that reached a scheme which learns from them."""
    key = premises.traits.learning_key
    if not (key and premises.control.get(key)):
        return None
    return _first_step(counts.flagged(journal.DELIVERED) & counts.flagged(journal.UNMEASURED))


def _unforeseen_inputs(premises: Premises) -> int:
    """The journal's flags for a step whose input is not the one that this scheme counts on."""
    flags = 0
    if not premises.traits.uses_input_limits:
        flags |= journal.SATURATED
    if not premises.traits.follows_fallback:
        flags |= journal.DIVERTED
    return flags


def _first_step(flags: Flags) -> int | None:
    return int(flags.argmax()) if flags.any() else None
