"""Designs the linear scheme: it checks the user's controller, and gives it a predictor if asked."""

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix, as_array, as_matrix
from ....base.errors import InputError
from ....base.remedies import Remedy
from ....base.settings import as_table, parse
from ...linear.decay import spectral_radius
from ...linear.model import Model, without_limits
from ...linear.realisation import StateSpace
from ...linear.setpoints import find_targets
from ...scheme import Design
from ..keys import sampling_period
from .controller import read_controller
from .discretizing import discretizing_notes
from .gain_search import GainSearch, is_unstable
from .keys import Keys, LoadKeys
from .predictor import Predictor, predictor_with
from .stability import prediction_notes, stability_notes

_DESIGN_IT = Remedy("have it designed, with", {"control.M": None, "control.load": None})


def design(model: Model, keys: Keys) -> Design:
    given = read_controller(model, keys)
    tau_max = sampling_period(keys, keys.period)
    filled = structs.replace(keys, tau_max=tau_max, certified=False, pid=given.pid)
    controller = given.at_period(model.dt)
    # A setpoint that saturates the actuator is a fair test of the user's controller.
    targets = find_targets(without_limits(model), keys.setpoints, keys.tracked)
    deadline = keys.deadline or 0
    instabilities = stability_notes(model, controller, keys.period, deadline)
    notes = discretizing_notes(model, given) + instabilities
    if keys.on_loss == "predict":
        filled = _with_predictor(filled, model, _predictor(model, controller, keys))
        if not instabilities:
            notes += prediction_notes(model, controller, keys.period, deadline)
    elif keys.M is not None or keys.load is not None:
        notes.append('control.M and control.load have no effect unless on_loss is "predict"')
    A, B, C, D = controller
    matrices = {"controller": np.block([[A, B], [C, D]]).tolist()}
    return Design(as_table(filled), notes=notes, targets=targets, matrices=matrices)


def _predictor(model: Model, controller: StateSpace, keys: Keys) -> Predictor:
    if keys.M is not None:
        return _given_predictor(model, keys)
    if isinstance(keys.load, dict):
        raise InputError("a table for control.load needs its control.M; give both", _DESIGN_IT)
    with_load = _expects_load(model, keys) if keys.load is None else keys.load
    return GainSearch(model, controller, keys.period, keys.deadline or 0).best(with_load)


def _expects_load(model: Model, keys: Keys) -> bool:
    """Return whether the predictor estimates a load, where the user has not said.

    An unstable plant pays for that with shorter bursts, so it needs a reason. One is a disturbance,
    which may be constant. Another is a setpoint: away from 0, an error in the model acts as a load.
    """
    return not is_unstable(model) or bool(keys.setpoints) or model.disturbance > 0


def _given_predictor(model: Model, keys: Keys) -> Predictor:
    M = as_matrix("control.M", keys.M, (model.states, model.outputs), "states × outputs")
    if keys.load is True:
        raise InputError("with your own control.M, give control.load as { B, M }", _DESIGN_IT)
    if isinstance(keys.load, dict):
        load_B, load_M = _given_load(model, parse(keys.load, LoadKeys, "control.load"))
        predictor = predictor_with(model, load_B, np.vstack([M, load_M]))
    else:
        predictor = predictor_with(model, np.zeros((model.states, 0)), M)
    with np.errstate(all="ignore"):
        error_map = predictor.error_map(max(keys.period, keys.deadline or 0))
    radius = spectral_radius(error_map) if np.isfinite(error_map).all() else np.inf
    if radius >= 1:
        raise InputError(
            "with this control.M the prediction's error does not die out, even with no loss "
            f"(spectral radius {radius:.6g}). A sample corrects x̂ by M (y − C x̂)",
            _DESIGN_IT,
        )
    return predictor


def _given_load(model: Model, load: LoadKeys) -> tuple[Matrix, Matrix]:
    loads = max(1, as_array("control.load.B", load.B).size // model.states)
    B = as_matrix("control.load.B", load.B, (model.states, loads), "states × loads")
    M = as_matrix("control.load.M", load.M, (loads, model.outputs), "loads × outputs")
    return B, M


def _with_predictor(keys: Keys, model: Model, predictor: Predictor) -> Keys:
    """Return the keys from which ``predictor_of`` builds this predictor again."""
    n = model.states
    if predictor.size == n:
        return structs.replace(keys, M=predictor.M, load=False)
    load = LoadKeys(B=predictor.A[:n, n:], M=predictor.M[n:])
    return structs.replace(keys, M=predictor.M[:n], load=as_table(load))
