"""What the ``[control]`` keys of all the built-in schemes have in common."""

from typing import Any, ClassVar, Final, TypeVar

from msgspec import Struct

from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import Table
from ..scheme import Levels, Wait
from .traits import Traits

# The lines that several schemes have in their ``Template``.
SAMPLING_LINES: Final = """\
# levels = 101            # N, the cells on each output's axis
# tau_max = 20            # the most steps between two samples
"""
GAIN_LINES: Final = """\
# Q = [1.0, 1.0]          # LQR weights: a number, a diagonal or a matrix
# R = 1.0
# K = [-2.4, -1.9]        # or your own gain, for u = K x̂ (MATLAB's has the opposite sign)
"""
SETPOINT_LINE: Final = "# setpoints = [[1000, 0.5]]   # from step 1000 on, hold y at 0.5\n"
INTEGRAL_LINE: Final = "# integral = true         # remove any steady error\n"

T = TypeVar("T")


class SchemeKeys(Struct, frozen=True, kw_only=True):
    """A scheme's part of ``[control]``. A None is for design to fill in."""

    # When the user changes the scheme, its keys stay if both schemes are of one family. Otherwise
    # only those stay that both call portable.
    family: ClassVar[str]
    portable: ClassVar[frozenset[str]] = frozenset({"levels", "tau_max", "K", "Q", "R"})
    traits: ClassVar[Traits]
    knows: ClassVar[frozenset[str]] = frozenset()
    # What a scenario of format 1 implies for keys that it could not have.
    format_1: ClassVar[Table] = {}

    levels: Levels | None = None  # N, the cells on each output's axis
    tau_max: Wait | None = None  # the most steps between two samples
    certified: bool = True  # False runs with no certificate
    K: Any = None  # the state feedback, with u = K x̂
    Q: Any = None  # the cost's weight on the state, with which LQR designs K,
    R: Any = None  # and on the input


class TrackingKeys(SchemeKeys, frozen=True, kw_only=True):
    setpoints: Any = None  # [[step, y1, y2, …], …]
    tracked: list[int | str] | None = None  # the outputs that follow them; by default, all


def designed(value: T | None) -> T:
    """The value of a key that design has filled in."""
    if value is None:
        raise InputError("the design is incomplete; deploy the scenario again")
    return value


def sampling_period(keys: SchemeKeys, period: int) -> int:
    """τ_max, for a scheme that samples by the clock."""
    if keys.tau_max not in (None, period):
        raise InputError("this scheme samples by the clock; set control.period, and not tau_max")
    return period


def redesign(key: str) -> Remedy:
    return Remedy("have it designed, with", {key: None})
