"""Whether the other plants within ``plant.uncertainty`` would keep the assumptions too.

A run shows what one plant did. Under the same losses another has other inputs and other samples,
so each assumption on those must follow from the certificate's bound, and not from the run.

The losses themselves need no such care, be they from an adaptive attack or from real time: the
verdict is for the losses of these steps. And all the plants have the same bound on x₀.
"""

from typing import Any

from ....attacker.log import FORGING, Log
from ....nodes.journal import DELIVERED, FELL_BACK
from ....theory.peaks import inputs_stay_inside, quantizer_holds
from .premises import Premises


def doubts_from_bound(premises: Premises, peak_bound: float) -> list[str]:
    """What ``peak_bound`` does not rule out, for the plants that the certificate covers."""
    assert premises.certificate
    model = premises.sensor_and_actuator
    doubts = []
    if not inputs_stay_inside(premises.certificate, model, peak_bound):
        doubts.append("an input reaches its limit")
    if not quantizer_holds(model, premises.box_sizes, peak_bound):
        doubts.append("the quantizer overflows")
    return doubts


def doubts_from_steps(flags: Any, attack: Log) -> list[str]:
    """What these steps may have been spared only by this plant's own numbers."""
    doubts = []
    delivered = flags & DELIVERED > 0
    # Until the first delivery, the controller plans the same inputs for every plant.
    first_delivery = int(delivered.argmax()) if delivered.any() else len(flags)
    if (flags[first_delivery:] & FELL_BACK).any():
        doubts.append("the actuator's fallback differs from the planned input")
    if (delivered & (attack & FORGING > 0)).any():
        doubts.append("the forger changes an index that it let pass here")
    return doubts
