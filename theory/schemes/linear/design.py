"""Checks the user's controller, and discretizes it."""

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix, as_array, as_matrix
from ....base.errors import InputError
from ....base.settings import as_table, parse
from ...linear.decay import is_marginal
from ...linear.model import Model, without_limits
from ...linear.plant import discretize, name_mode
from ...linear.realisation import StateSpace
from ...linear.setpoints import find_targets
from ...scheme import Design
from ..keys import sampling_period
from .closed_loop import closed_loop
from .keys import ControllerKeys, Keys, Method, PidKeys

MAX_STATES = 100
_FILTER_SHARE = 0.1  # of the derivative time kd/kp, as is usual


def design(model: Model, keys: Keys) -> Design:
    if (keys.controller is None) == (keys.pid is None):
        raise InputError(
            "the linear scheme needs either control.controller = { A, B, C, D, time } or "
            "control.pid = { kp, ki, kd, filter }, and not both"
        )
    if keys.K is not None:
        raise InputError("the linear scheme has no control.K; give control.controller = { D = … }")
    filled = structs.replace(keys, tau_max=sampling_period(keys, keys.period), certified=False)
    if keys.pid is not None:
        pid = _with_filter(model, parse(keys.pid, PidKeys, "control.pid"))
        controller = _discretized(_pid(pid), model.dt, pid.method)
        filled = structs.replace(filled, pid=as_table(pid))
    else:
        controller = _given(
            model, parse(keys.controller or {}, ControllerKeys, "control.controller")
        )
    # A setpoint that saturates the actuator is a fair test of the user's controller.
    targets = find_targets(without_limits(model), keys.setpoints, keys.tracked)
    notes = _instability(model, controller, keys)
    A, B, C, D = controller
    matrices = {"controller": np.block([[A, B], [C, D]]).tolist()}
    return Design(as_table(filled), notes=notes, targets=targets, matrices=matrices)


def _given(model: Model, keys: ControllerKeys) -> StateSpace:
    name, (m, p) = "control.controller", (model.inputs, model.outputs)
    is_gain = all(part is None or part == [] for part in (keys.A, keys.B, keys.C))
    D = np.zeros((m, p))
    if is_gain or keys.D not in (None, 0, []):
        D = as_matrix(f"{name}.D", keys.D, (m, p), "the plant's inputs × its outputs")
    if is_gain:
        return StateSpace(np.zeros((0, 0)), np.zeros((0, p)), np.zeros((m, 0)), D)
    if (n := len(np.atleast_2d(as_array(f"{name}.A", keys.A)))) > MAX_STATES:
        raise InputError(f"{name} may have at most {MAX_STATES} states; reduce its order")
    system = StateSpace(
        as_matrix(f"{name}.A", keys.A, (n, n), "its states × its states"),
        as_matrix(f"{name}.B", keys.B, (n, p), "its states × the plant's outputs"),
        as_matrix(f"{name}.C", keys.C, (m, n), "the plant's inputs × its states"),
        D,
    )
    if keys.time is None:
        raise InputError(f'{name} has states, so it needs time = "continuous" or "discrete"')
    if keys.time == "continuous":
        return _discretized(system, model.dt, keys.method)
    if keys.method:
        raise InputError(f"{name} is discrete already; remove its method")
    if keys.dt and not np.isclose(keys.dt, model.dt, rtol=1e-9, atol=0):
        raise InputError(
            f"{name} has a period of {keys.dt:g} s, and it runs at every step of plant.dt = "
            f"{model.dt:g} s; make the two equal"
        )
    return system


def _with_filter(model: Model, pid: PidKeys) -> PidKeys:
    if (model.inputs, model.outputs) != (1, 1):
        raise InputError(
            f"control.pid is for one input and one output, and the plant has {model.inputs} and "
            f"{model.outputs}; give control.controller instead"
        )
    if not pid.kd or pid.filter:
        return pid
    if pid.filter == 0:
        raise InputError("control.pid.filter is 0, and a derivative needs one; try plant.dt")
    usual = _FILTER_SHARE * abs(pid.kd / pid.kp) if pid.kp else 0.0
    return structs.replace(pid, filter=max(usual, model.dt))


def _pid(pid: PidKeys) -> StateSpace:
    """The first state is the integral of the error, and the second the filtered error."""
    rate = 1 / pid.filter if pid.filter else 0.0
    used = [i for i, gain in enumerate((pid.ki, pid.kd)) if gain]
    A, B = np.diag([0.0, -rate]), np.array([[1.0], [rate]])
    C, D = np.array([[pid.ki, -pid.kd * rate]]), np.array([[pid.kp + pid.kd * rate]])
    return StateSpace(A[np.ix_(used, used)], B[used], C[:, used], D)


def _discretized(system: StateSpace, dt: float, method: Method | None) -> StateSpace:
    from scipy.signal import cont2discrete

    if not len(system.A):
        return system
    if method != "tustin":
        return StateSpace(*discretize(system.A, system.B, dt), system.C, system.D)
    try:
        return StateSpace(*cont2discrete(system, dt, "bilinear")[:4])
    except np.linalg.LinAlgError:
        raise InputError('the controller has a pole at s = 2/dt; use method = "zoh"') from None


def _instability(model: Model, controller: StateSpace, keys: Keys) -> list[str]:
    def worst_pole(system: StateSpace) -> complex:
        with np.errstate(all="ignore"):
            one_period: Matrix = closed_loop(model, system, keys.on_loss, keys.period).gap(0)
        if not np.isfinite(one_period).all():
            raise InputError("the loop grows beyond 1e308 within control.period; shorten it")
        return complex(max(np.linalg.eigvals(one_period), key=abs))

    pole = worst_pole(controller)
    if is_marginal(abs(pole)):
        return [
            "with no loss the loop has a pole on the edge of stability, at "
            f"{name_mode(pole, model.dt * keys.period)}. If a zero of the controller or of the "
            "plant cancels a pole of the controller there, remove that pole"
        ]
    if abs(pole) < 1:
        return []
    note = (
        "the controller does not stabilize the plant even with no loss: the loop has a pole at "
        f"{name_mode(pole, model.dt * keys.period)}"
    )
    if abs(worst_pole(controller._replace(C=-controller.C, D=-controller.D))) < 1:
        note += ". It would with the opposite sign: it maps r − y to u, so negate its output"
    return [note]
