"""Checks the user's controller, and discretizes it."""

from typing import Final, NamedTuple

import numpy as np
from msgspec import structs

from ....base.arrays import as_array, as_matrix
from ....base.errors import InputError
from ....base.settings import Table, as_table, parse
from ...linear.model import Model
from ...linear.plant import discretize
from ...linear.realisation import StateSpace
from .keys import ControllerKeys, Keys, Method, PidKeys

MAX_STATES: Final = 100
_FILTER_SHARE: Final = 0.1  # of the derivative time kd/kp, as is usual


class Controller(NamedTuple):
    """The controller as the user gave it."""

    system: StateSpace
    method: Method | None  # by which it is discretized; None if it needs none
    pid: Table | None = None  # ``control.pid`` with its filter filled in, if that was given

    @property
    def key(self) -> str:
        return "control.controller" if self.pid is None else "control.pid"

    def at_period(self, dt: float) -> StateSpace:
        """Return the discrete controller that runs every ``dt`` seconds."""
        A, B, C, D = self.system
        if self.method is None or not len(A):
            return self.system
        if self.method == "zoh":
            return StateSpace(*discretize(A, B, dt), C, D)
        from scipy.signal import cont2discrete

        try:
            return StateSpace(*cont2discrete(self.system, dt, "bilinear")[:4])
        except np.linalg.LinAlgError:
            raise InputError('the controller has a pole at s = 2/dt; use method = "zoh"') from None


def read_controller(model: Model, keys: Keys) -> Controller:
    if keys.controller is not None and keys.pid is None:
        return _state_space(model, parse(keys.controller, ControllerKeys, "control.controller"))
    if keys.pid is not None and keys.controller is None:
        return _pid(model, parse(keys.pid, PidKeys, "control.pid"))
    raise InputError(
        "the linear scheme needs either control.controller = { A, B, C, D, time } or "
        "control.pid = { kp, ki, kd, filter }, and not both"
    )


def _state_space(model: Model, keys: ControllerKeys) -> Controller:
    system = _matrices(keys, model.inputs, model.outputs)
    if not len(system.A):
        return Controller(system, None)
    if keys.time is None:
        raise InputError(
            'control.controller has states, so it needs time = "continuous" or "discrete"'
        )
    if keys.time == "continuous":
        return Controller(system, keys.method or "zoh")
    if keys.method:
        raise InputError("control.controller is discrete already; remove its method")
    if keys.dt and not np.isclose(keys.dt, model.dt, rtol=1e-9, atol=0):
        raise InputError(
            f"control.controller has a period of {keys.dt:g} s, and it runs at every step of "
            f"plant.dt = {model.dt:g} s; make the two equal"
        )
    return Controller(system, None)


def _matrices(keys: ControllerKeys, inputs: int, outputs: int) -> StateSpace:
    name = "control.controller"
    is_gain = all(part is None or part == [] for part in (keys.A, keys.B, keys.C))
    if is_gain or keys.D not in (None, 0, []):
        D = as_matrix(f"{name}.D", keys.D, (inputs, outputs), "the plant's inputs × its outputs")
    else:
        D = np.zeros((inputs, outputs))
    if is_gain:
        return StateSpace(np.zeros((0, 0)), np.zeros((0, outputs)), np.zeros((inputs, 0)), D)
    order = len(np.atleast_2d(as_array(f"{name}.A", keys.A)))
    if order > MAX_STATES:
        raise InputError(f"{name} may have at most {MAX_STATES} states; reduce its order")
    return StateSpace(
        as_matrix(f"{name}.A", keys.A, (order, order), "its states × its states"),
        as_matrix(f"{name}.B", keys.B, (order, outputs), "its states × the plant's outputs"),
        as_matrix(f"{name}.C", keys.C, (inputs, order), "the plant's inputs × its states"),
        D,
    )


def _pid(model: Model, pid: PidKeys) -> Controller:
    """Return the PID as a system. Its states are the error's integral, and the filtered error."""
    if (model.inputs, model.outputs) != (1, 1):
        raise InputError(
            f"control.pid is for one input and one output, and the plant has {model.inputs} and "
            f"{model.outputs}; give control.controller instead"
        )
    pid = _with_filter(pid, model.dt)
    rate = 1 / pid.filter if pid.filter else 0.0
    A = np.diag([0.0, -rate])
    B = np.array([[1.0], [rate]])
    C = np.array([[pid.ki, -pid.kd * rate]])
    D = np.array([[pid.kp + pid.kd * rate]])
    used = np.flatnonzero([pid.ki, pid.kd])  # a term with no gain needs no state
    system = StateSpace(A[np.ix_(used, used)], B[used], C[:, used], D)
    return Controller(system, pid.method or "zoh", as_table(pid))


def _with_filter(pid: PidKeys, dt: float) -> PidKeys:
    """Return these keys, with the usual filter if the derivative has none."""
    if not pid.kd or pid.filter:
        return pid
    if pid.filter == 0:
        raise InputError("control.pid.filter is 0, and a derivative needs one; try plant.dt")
    usual = _FILTER_SHARE * abs(pid.kd / pid.kp) if pid.kp else 0.0
    return structs.replace(pid, filter=max(usual, dt))
