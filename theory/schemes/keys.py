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
    """A scheme's part of ``[control]``. A None is for design to fill in.

    The scheme takes the keys that ``user_keys`` lists, and refuses every other scheme's.
    """

    traits: ClassVar[Traits]

    # When the user changes the scheme, its keys stay if both schemes are of one family. Otherwise
    # only those stay that both call portable.
    family: ClassVar[str]
    portable: ClassVar[frozenset[str]] = frozenset({"levels", "tau_max", "K", "Q", "R"})

    # The fields that follow from other keys. A record has them, but the user cannot choose them.
    derived: ClassVar[frozenset[str]] = frozenset()

    # What to say to a user who gives one of these keys of another scheme.
    instead_of: ClassVar[dict[str, str]] = {}

    # What a scenario of format 1 implies for keys that it could not have.
    format_1: ClassVar[Table] = {}

    levels: Levels | None = None
    """N, the number of cells on each output's axis in the quantizer: from 2 to 2⁴⁰.

    If it is left out, a scheme with a certificate designs it, and the others do not quantize.
    """

    tau_max: Wait | None = None
    """The most steps between two samples, from 1 to 1000. If it is left out, it is designed."""

    certified: bool = True
    """Set it to false to run with no certificate. Values that cannot be proved are then allowed."""

    Q: Any = None
    """The weight of the state in the cost xᵀQx + uᵀRu: a number, a diagonal or a matrix.

    The default is 1. If the scheme has a gain K and you leave it out, LQR designs K for this cost.
    """

    R: Any = None
    """The weight of the input in the same cost: a number, a diagonal or a matrix. Default: 1."""

    @classmethod
    def user_keys(cls) -> list[str]:
        """Return the names of the keys that a user can choose."""
        return [key for key in cls.__struct_encode_fields__ if key not in cls.derived]


class TrackingKeys(SchemeKeys, frozen=True, kw_only=True):
    """The keys of a scheme that can follow setpoints."""

    setpoints: Any = None
    """``[[step, y1, y2, …], …]``: from each step on, hold the outputs at these values.

    The steps must rise. Before the first one, the setpoint is 0.
    """

    tracked: list[int | str] | None = None
    """The outputs that follow the setpoints, such as ``[1]`` or ``["y1"]`` for the first.

    The default is all of them. A row of ``setpoints`` lists only these.
    """


class FeedbackKeys(TrackingKeys, frozen=True, kw_only=True):
    """The keys of a scheme that follows setpoints by state feedback on an estimate."""

    K: Any = None
    """The state feedback, with u = K x̂. MATLAB's has the opposite sign. Default: the LQR gain."""


def designed(value: T | None) -> T:
    """Return the value of a key that design has filled in."""
    if value is None:
        raise InputError("the design is incomplete; deploy the scenario again")
    return value


def sampling_period(keys: SchemeKeys, period: int) -> int:
    """Return τ_max for a scheme that samples by the clock."""
    if keys.tau_max not in (None, period):
        raise InputError("this scheme samples by the clock; set control.period, and not tau_max")
    return period


def redesign(key: str) -> Remedy:
    return Remedy("have it designed, with", {key: None})
