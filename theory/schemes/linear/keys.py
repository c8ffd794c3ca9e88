"""The linear scheme's part of ``[control]``."""

from typing import Any, Literal, TypeAlias

from msgspec import Struct

from ....base.settings import NonNegative, Table
from ...scheme import Wait
from ..keys import SETPOINT_LINE, TrackingKeys
from ..traits import Template, Traits

Method: TypeAlias = Literal["zoh", "tustin"]
LossMode: TypeAlias = Literal["hold", "freeze", "zero", "predict"]

_CONTROLLER_LINES = """\
pid = { kp = 20.0, ki = 10.0, kd = 6.0, filter = 0.05 }   # from r − y to u
# controller = { time = "continuous", A = 0, B = 1, C = 4, D = 8 }   # instead of that
# on_loss = "hold"        # run on the last sample; or "predict", "freeze" or "zero"
"""
_TEMPLATE = Template(
    plant="# uncertainty = 0.05      # proofs cover any plant that is 5 % off\n",
    control=_CONTROLLER_LINES + SETPOINT_LINE,
)


class ControllerKeys(Struct, frozen=True):
    """``control.controller``: a state-space system from e = r − y to u. D alone is a gain."""

    A: Any = None
    """The controller's own dynamics: a matrix of its states × its states, at most 100 × 100."""

    B: Any = None
    """How e moves its states: a matrix of its states × the plant's outputs."""

    C: Any = None
    """How its states set u: a matrix of the plant's inputs × its states."""

    D: Any = None
    """How e sets u directly: a matrix of the plant's inputs × its outputs. The default is 0."""

    time: Literal["continuous", "discrete"] | None = None
    """Which kind of system A and B describe. It is needed if the controller has states."""

    dt: float | None = None
    """The period of a discrete controller, in seconds. If it is given, it must be ``plant.dt``."""

    method: Method | None = None
    """How a continuous one is discretized: by a zero-order hold (the default), or by Tustin."""


class PidKeys(Struct, frozen=True):
    """``control.pid``: kp + ki/s + kd·s/(filter·s + 1), from e = r − y to u."""

    kp: float = 0.0
    """The proportional gain."""

    ki: float = 0.0
    """The integral gain, per second. The integral stops while it would push u past a limit."""

    kd: float = 0.0
    """The derivative gain, in seconds."""

    filter: NonNegative | None = None
    """The time constant of the derivative's filter, in seconds.

    The default is kd/(10 kp), or ``plant.dt`` if that is longer.
    """

    method: Method | None = None
    """How it is discretized: by a zero-order hold (the default), or by Tustin."""


class LoadKeys(Struct, frozen=True):
    """``control.load``: the constant load d that the prediction allows for."""

    B: Any
    """How d moves the plant, in x⁺ = A x + B u + ``load.B`` d: a matrix of states × loads."""

    M: Any
    """How a sample corrects d̂, by ``load.M`` (y − C x̂): a matrix of loads × outputs."""


class Keys(TrackingKeys, frozen=True, kw_only=True):
    family = "linear"
    traits = Traits(
        most_states=300,
        uses_input_limits=True,
        uses_each_entry=True,
        follows_fallback=True,
        takes_deadline=True,
        controls_from_estimate=False,
        template=_TEMPLATE,
    )
    portable = frozenset({"Q", "R"})
    derived = frozenset({"certified", "tau_max", "deadline"})
    instead_of = {"K": "give control.controller = { D = … }"}  # noqa: RUF012

    certified: bool = False
    """Always false. ``jamloop margin`` has the proofs for this scheme."""

    period: Wait = 1
    """The steps between two samples, from 1 to 1000. The controller still runs at every step."""

    controller: Table | None = None
    """Your controller, from r − y to u, as ``{ A, B, C, D, time }`` or as ``{ file = … }``."""

    pid: Table | None = None
    """A PID controller instead, as ``{ kp, ki, kd, filter }``, for one input and one output."""

    on_loss: LossMode = "hold"
    """What the controller does while samples are lost.

    ``"hold"``: it runs on the last sample. ``"predict"``: it runs on the model's prediction of y.
    ``"freeze"``: its state and u stay as they are. ``"zero"``: its state stays, and u is 0.
    """

    M: Any = None
    """For ``"predict"``: a sample corrects x̂ by M (y − C x̂). It is a matrix of states × outputs.

    By default, design chooses it for the longest proved burst.
    """

    load: Table | bool | None = None
    """For ``"predict"``: whether the prediction allows for a constant load, or a table of how.

    That keeps a loop at rest through an outage, even if the model is wrong. By default it does,
    unless you give ``M``, or the plant is unstable and has neither setpoints nor a disturbance.
    """

    deadline: int | None = None
    """A copy of ``control.deadline``, which design must allow for."""
