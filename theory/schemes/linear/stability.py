"""Warns of a loop that is not stable even when nothing is lost."""

from typing import Final

import numpy as np

from ....base.arrays import Matrix
from ....base.errors import InputError
from ...linear.decay import is_marginal, spectral_radius
from ...linear.model import Model
from ...linear.plant import name_mode, unreachable_modes
from ...linear.realisation import StateSpace
from ...margins.switched import Channel
from .closed_loop import closed_loop

_MOST_COMMITTED: Final = 400  # numbers in flight; the poles of a larger loop take many seconds


def stability_notes(model: Model, controller: StateSpace, period: int, deadline: int) -> list[str]:
    """Return a warning on each pole that is not stable, with its likely cause."""
    hidden = _hidden_unstable_modes(controller)
    notes = []
    if hidden:
        notes.append(
            "the controller has an unstable state that nothing excites, at "
            f"{name_mode(max(hidden, key=abs), model.dt)}. It stays at 0 in a run, but any error "
            "in it would grow for ever, so nothing can be proved; remove that state"
        )

    def worst_pole(system: StateSpace, deadline: int) -> complex:
        return _worst_pole(model, system, period, deadline, hidden)

    pole = worst_pole(controller, deadline)
    named = name_mode(pole, model.dt * max(period, deadline)) if pole else ""
    if is_marginal(abs(pole)):
        notes.append(
            f"with no loss the loop has a pole on the edge of stability, at {named}. If a zero of "
            "the controller or of the plant cancels a pole of the controller there, remove that "
            "pole"
        )
    elif abs(pole) > 1:
        note = (
            "the controller does not stabilize the plant even with no loss: the loop has a pole "
            f"at {named}"
        )
        negated = controller._replace(C=-controller.C, D=-controller.D)
        if deadline and abs(worst_pole(controller, 0)) < 1:
            note += f". It would without the delay of control.deadline = {deadline}; shorten that"
        elif abs(worst_pole(negated, deadline)) < 1:
            note += ". It would with the opposite sign: it maps r − y to u, so negate its output"
        notes.append(note)
    return notes


def quiet_map(model: Model, controller: StateSpace, period: int, deadline: int) -> Matrix:
    """Return a map with the poles of the loop from sample to sample, when nothing is lost.

    To delay the controller's outputs is the same as to delay its samples. That takes no state for
    each input in flight: the old sample stays in force up to the deadline, and then the new one.
    """
    held = closed_loop(model, controller, "hold", 1, Channel()).held.F
    sample = slice(-model.outputs, None)  # the last part of z
    with np.errstate(all="ignore"):
        at_deadline = np.array(np.linalg.matrix_power(held, deadline))
        at_deadline[sample] = 0
        at_deadline[sample, : model.states] = model.C
        whole: Matrix = np.linalg.matrix_power(held, max(period - deadline, 0)) @ at_deadline
    return whole


def _hidden_unstable_modes(controller: StateSpace) -> list[complex]:
    if not len(controller.A):
        return []
    modes = unreachable_modes(controller.A, controller.B)
    return [mode for mode in modes if abs(mode) > 1 and not is_marginal(abs(mode))]


def _worst_pole(
    model: Model, controller: StateSpace, period: int, deadline: int, hidden: list[complex]
) -> complex:
    """Return the largest pole of the map from sample to sample, apart from the ``hidden`` modes."""
    one_period = quiet_map(model, controller, period, deadline)
    if not np.isfinite(one_period).all():
        raise InputError(
            "the loop grows beyond 1e308 between two samples; shorten control.period or "
            "control.deadline"
        )
    poles = np.linalg.eigvals(one_period)
    for mode in hidden:
        poles = np.delete(poles, np.abs(poles - mode ** max(period, deadline)).argmin())
    return complex(poles[np.abs(poles).argmax()])


def prediction_notes(model: Model, controller: StateSpace, period: int, deadline: int) -> list[str]:
    """Return a warning if the controller, which is stable on its samples, is not on predictions.

    In a burst it gets a fresh y at every step, and some controllers need the delay of holding one.
    """
    if max(period, deadline) <= 1 or model.inputs * deadline > _MOST_COMMITTED:
        return []
    every_step = closed_loop(model, controller, "hold", 1, Channel(deadline)).delivered.F
    if spectral_radius(every_step) < 1:
        return []
    return [
        "the controller does not stabilize the model if it gets a new y at every step, as it does "
        'from a prediction, so on_loss = "predict" may bear less than "hold"'
    ]
