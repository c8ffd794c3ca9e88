"""A plant or a controller from a python-control or SciPy system or transfer function."""

from typing import Any

import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError
from ...base.settings import Table


def plant_of_system(system: Any, dt: float | None, time: str | None) -> Table:
    """The ``[plant]`` table. ``dt`` and ``time`` fill in what the system does not say."""
    clock = _clock(_period_of(system), dt, time)
    A, B, C, D = _matrices(system, is_discrete=clock["time"] == "discrete")
    if not len(A):
        raise InputError("the transfer function is a constant, and has no states to control")
    return {"A": A, "B": B, "C": C} | clock | ({"D": D} if np.any(D) else {})


def controller_of_system(system: Any, time: str | None) -> Table:
    """The table ``control.controller``."""
    if isinstance(system, int | float | list | np.ndarray):
        return {"D": system}
    period = _period_of(system)
    A, B, C, D = _matrices(system, is_discrete=bool(period) or time == "discrete")
    if not len(A):
        return {"D": D}
    clock = _clock(period, 1.0 if period in (None, 0) or period is True else None, time)
    return {"A": A, "B": B, "C": C, "D": D} | (
        clock if period and period is not True else {"time": clock["time"]}
    )


def _period_of(system: Any) -> Any:
    """As python-control has it: 0 if continuous, True if unspecified, None if nobody has said."""
    if not (hasattr(system, "dt") and any(hasattr(system, name) for name in ("A", "num", "gain"))):
        raise InputError(
            "that is no state-space system or transfer function of python-control or SciPy"
        )
    return 0 if _is_scipys(system) and system.dt is None else system.dt


def _is_scipys(system: Any) -> bool:
    return type(system).__module__.startswith("scipy")


def _matrices(system: Any, is_discrete: bool) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    from ...theory.linear.realisation import Transfer, realise

    if hasattr(system, "A"):
        return system.A, system.B, system.C, system.D
    if not hasattr(system, "num"):
        transfers = [[Transfer(np.ravel(system.zeros), np.ravel(system.poles), system.gain)]]
    elif _is_scipys(system):  # it has one input and one denominator
        transfers = [
            [Transfer.of_polynomials(top, system.den)] for top in np.atleast_2d(system.num)
        ]
    else:
        rows = zip(system.num, system.den, strict=True)
        transfers = [list(map(Transfer.of_polynomials, tops, bottoms)) for tops, bottoms in rows]
    return realise(transfers, is_discrete)


def _clock(period: Any, dt: float | None, time: str | None) -> Table:
    own_time = None if period is None else "discrete" if period else "continuous"
    if own_time is None and time is None:
        raise InputError(
            "the system has dt=None, so it may be continuous or discrete; "
            'pass time="continuous" or time="discrete"'
        )
    if own_time and time and own_time != time:
        raise InputError(f"the system is {own_time}; leave time out")
    own = None if period is True else period
    if own and dt and own != dt:
        raise InputError(f"the system is discrete with a period of {own:g}; leave dt out")
    if (own or dt) is None:
        raise InputError("the system has no period of its own; give dt, in seconds")
    return {"dt": own or dt, "time": own_time or time}
