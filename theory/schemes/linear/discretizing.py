"""Warns where discretizing has changed the user's controller much.

How it works. With the plant P, the continuous controller K and the discrete one K_d, the change
at a frequency is the smaller of two ratios:

    ‖K_d − K‖ / ‖K‖                    how far the controller itself is off
    2 ρ((I + P K)⁻¹ P (K_d − K))       how much of that the loop feels

So a large error where the loop has no gain counts for little, and so does a small error in a
fragile loop. Frequencies go up to half of Nyquist's, as no method is good beyond that.
"""

import math
from typing import Any, Final, NamedTuple, TypeAlias

import numpy as np

from ....base.errors import InputError
from ...linear.model import Model
from ...linear.realisation import StateSpace
from .controller import Controller
from .keys import Method

_MUCH: Final = 0.5
_ANGLES: Final = np.geomspace(1e-4, math.pi / 2, 60)  # ω·dt
_SHORTER_BY: Final = (2, 4, 10, 20, 40, 100, 1000)
_NAMES: Final[dict[Method, str]] = {"zoh": "a zero-order hold", "tustin": "Tustin's method"}

# Complex numbers or matrices, one for each frequency.
_Responses: TypeAlias = np.ndarray[Any, np.dtype[np.inexact[Any]]]


class _Change(NamedTuple):
    size: float  # the smaller of the two ratios, at the worst frequency
    error: float  # the first ratio there
    frequency: float  # in rad/s


def discretizing_notes(model: Model, controller: Controller) -> list[str]:
    """Return a warning that names a remedy, or nothing if the change is small."""
    method = controller.method
    if method is None or not len(controller.system.A):
        return []
    change = _largest_change(model, controller, model.dt)
    if change is None or change.size <= _MUCH:
        return []
    return [
        f"discretizing by {_NAMES[method]} has changed the controller by "
        f"{100 * change.error:.0f} % at {change.frequency:.3g} rad/s, where that matters to the "
        f"loop; {_remedy(model, controller)}"
    ]


def _remedy(model: Model, controller: Controller) -> str:
    def is_faithful(candidate: Controller, dt: float) -> bool:
        change = _largest_change(model, candidate, dt)
        return change is not None and change.size <= _MUCH

    other: Method = "tustin" if controller.method == "zoh" else "zoh"
    if is_faithful(controller._replace(method=other), model.dt):
        return f'to keep it much closer, set method = "{other}" in {controller.key}'
    for factor in _SHORTER_BY:
        if is_faithful(controller, model.dt / factor):
            return f"to keep it much closer, shorten plant.dt to {model.dt / factor:.6g} or less"
    return "design it in discrete time, or leave out its fastest modes"


def _largest_change(model: Model, controller: Controller, dt: float) -> _Change | None:
    """Return the change if it ran every ``dt`` seconds; None if that cannot be worked out."""
    frequencies = _ANGLES / model.dt
    no_feedthrough = np.zeros((model.outputs, model.inputs))
    plant = StateSpace(model.A, model.B, model.C, no_feedthrough)
    try:
        with np.errstate(all="ignore"):
            P = _response(plant, np.exp(1j * _ANGLES))
            K = _response(controller.system, 1j * frequencies)
            difference = _response(controller.at_period(dt), np.exp(1j * frequencies * dt)) - K
            errors = np.linalg.norm(difference, axis=(1, 2)) / np.linalg.norm(K, axis=(1, 2))
            in_loop = np.linalg.solve(np.eye(model.outputs) + P @ K, P @ difference)
            felt = 2 * np.abs(np.linalg.eigvals(in_loop)).max(axis=1)
    except (np.linalg.LinAlgError, InputError):
        return None
    sizes = np.fmin(errors, felt)
    worst = int(sizes.argmax())
    return _Change(float(sizes[worst]), float(errors[worst]), float(frequencies[worst]))


def _response(system: StateSpace, points: _Responses) -> _Responses:
    """Return C (sI − A)⁻¹ B + D for each of the points s."""
    A, B, C, D = system
    shifted = points[:, None, None] * np.eye(len(A)) - A
    responses: _Responses = C @ np.linalg.solve(shifted, B[None]) + D
    return responses
