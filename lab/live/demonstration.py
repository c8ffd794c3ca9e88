"""The scenario that the live page shows when none is named."""

from dataclasses import replace
from typing import Final

import numpy as np

from ...protocol.messages import MAX_STEPS
from ...theory.schemes.registry import STARTING_SCHEME
from ..scenario.scenario import Scenario
from .labels import Labels

LABELS: Final = Labels(
    "A cart on a gentle hill is pushed to and fro, by a controller that hears of its position over "
    "a network. Hold the button to jam that network: the cart drifts off its setpoint as the "
    "estimate goes stale, and comes back when you let go.",
    outputs=("position",),
    inputs=("force",),
)
_SETPOINTS: Final = 2000  # over four hours' worth; the last one then stays
_STEPS_AT_EACH: Final = 200


def demonstration() -> Scenario:
    """A cart on a gentle hill, which is sent to and fro.

    Left alone it rolls off, but so slowly that it comes back from minutes of jamming.
    """
    A = np.array([[0, 1], [0.05, -0.3]])
    B = np.array([[0], [1]])
    C = np.array([[1, 0]])
    setpoints = [[_STEPS_AT_EACH * k, (-1.0) ** k] for k in range(_SETPOINTS)]
    settings = {
        "steps": MAX_STEPS,
        "plant.disturbance": 0.01,
        "plant.noise": 0.005,
        "control.scheme": STARTING_SCHEME,
        "control.levels": 101,
        "control.tau_max": 5,
        "control.Q": [10, 1],
        "control.horizon": 25,
        "control.setpoints": setpoints,
        "attack": {"kind": "none", "direction": "all"},
    }
    cart = Scenario.from_arrays(A, B, C, dt=0.04, time="continuous")
    return replace(cart.set(settings), name="cart-on-a-hill")
