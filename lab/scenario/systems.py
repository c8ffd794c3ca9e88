"""A plant or a controller from a python-control or SciPy system or transfer function."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import Table
from ...theory.schemes.registry import OWN_CONTROLLER_SCHEME

if TYPE_CHECKING:
    from ...theory.linear.realisation import Transfer


class _TimeBase(NamedTuple):
    time: str  # "continuous" or "discrete"
    period: float | None  # in seconds; None unless the system is discrete and has one


def plant_of_system(system: Any, dt: float | None, time: str | None) -> Table:
    """The ``[plant]`` table. ``dt`` and ``time`` fill in what the system does not say."""
    _require_system(system)
    time, period = _time_base(system, time)
    if period and dt and not is_same_period(period, dt):
        raise InputError(f"the system is discrete with a period of {period:g}; leave dt out")
    if dt is None and period is None:
        raise InputError("the system has no period of its own; give dt, in seconds")
    A, B, C, D = _matrices(system, is_discrete=time == "discrete")
    if len(A) == 0:
        raise InputError("the transfer function is a constant, and has no states to control")
    table: Table = {"A": A, "B": B, "C": C, "dt": period or dt, "time": time}
    if np.any(D):
        table["D"] = D
    return table


def controller_of_system(system: Any, time: str | None) -> Table:
    """The table ``control.controller``."""
    if isinstance(system, Real):
        return {"D": float(system)}
    if isinstance(system, list | tuple | np.ndarray):
        return {"D": system}
    _require_system(system)
    is_discrete = bool(system.dt) or time == "discrete"
    if not hasattr(system, "A") and not is_discrete:
        _require_filtered_derivative(_transfers(system))
    A, B, C, D = _matrices(system, is_discrete)
    if len(A) == 0:
        return {"D": D}
    time, period = _time_base(system, time)
    table: Table = {"A": A, "B": B, "C": C, "D": D}
    if period:
        table["dt"] = period
    table["time"] = time
    return table


def is_same_period(first: float, second: float) -> bool:
    """Whether they differ by rounding alone, as 0.1 * 3 and 0.3 do."""
    return math.isclose(first, second, rel_tol=1e-9)


def _require_system(system: Any) -> None:
    has_dynamics = any(hasattr(system, name) for name in ("A", "num", "gain"))
    if not (has_dynamics and hasattr(system, "dt")):
        raise InputError(
            "that is no state-space system or transfer function of python-control or SciPy"
        )


def _is_scipys(system: Any) -> bool:
    return type(system).__module__.startswith("scipy")


def _time_base(system: Any, given_time: str | None) -> _TimeBase:
    """A system's ``dt`` is its period, or True if it is discrete and has none.

    A continuous system has None there in SciPy. In python-control it has 0, and None means that
    nobody has said.
    """
    if system.dt is None and not _is_scipys(system):
        if given_time is None:
            raise InputError(
                "the system has dt=None, so it may be continuous or discrete; "
                'pass time="continuous" or time="discrete"'
            )
        return _TimeBase(given_time, None)
    time = "discrete" if system.dt else "continuous"
    if given_time and given_time != time:
        raise InputError(f"the system is {time}; leave time out")
    if time == "continuous" or system.dt is True:
        return _TimeBase(time, None)
    return _TimeBase(time, system.dt)


def _matrices(system: Any, is_discrete: bool) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """A, B, C and D. A state-space system keeps its own coordinates."""
    from ...theory.linear.realisation import realise

    if hasattr(system, "A"):
        return system.A, system.B, system.C, system.D
    return realise(_transfers(system), is_discrete)


def _transfers(system: Any) -> list[list["Transfer"]]:
    """A row for each output, with an entry for each input."""
    from ...theory.linear.realisation import Transfer

    if not hasattr(system, "num"):  # SciPy's ZerosPolesGain
        return [[Transfer(np.ravel(system.zeros), np.ravel(system.poles), system.gain)]]
    if _is_scipys(system):  # it has one input and one denominator
        numerators = np.atleast_2d(system.num)
        return [[Transfer.of_polynomials(numerator, system.den)] for numerator in numerators]
    return [
        list(map(Transfer.of_polynomials, numerators, denominators))
        for numerators, denominators in zip(system.num, system.den, strict=True)
    ]


def _require_filtered_derivative(transfers: list[list["Transfer"]]) -> None:
    """Refuse an ideal PID, and point to ``control.pid``, which adds the filter that it lacks."""
    if len(transfers) != 1 or len(transfers[0]) != 1:
        return
    gains = _ideal_pid_gains(transfers[0][0])
    if gains is None:
        return
    # Tustin's method keeps a fast filter's derivative, which a zero-order hold would spoil.
    settings = {
        "control.scheme": OWN_CONTROLLER_SCHEME,
        "control.controller": None,
        "control.pid": gains | {"method": "tustin"},
    }
    raise InputError(
        "the controller is a PID whose derivative has no filter, so it has more zeros than poles",
        Remedy("control.pid adds that filter: in place of with_controller, use", settings),
    )


def _ideal_pid_gains(transfer: "Transfer") -> Table | None:
    """kp, ki and kd, if the transfer function is kp + ki/s + kd·s and kd is not 0."""
    if len(transfer.zeros) != len(transfer.poles) + 1 or transfer.poles.any():
        return None
    # The denominator is a power of s, so these are the factors of s, 1, 1/s, 1/s² and so on.
    factors = transfer.gain * np.poly(transfer.zeros).real
    if factors[3:].any():
        return None
    names = ("kd", "kp", "ki")
    # Twelve digits drop the rounding of the zeros.
    gains = {name: float(f"{factor:.12g}") for name, factor in zip(names, factors, strict=False)}
    return {name: gains[name] for name in ("kp", "ki", "kd") if gains.get(name)}
